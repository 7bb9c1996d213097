"""Rigid-plastic analysis and design of plane frames, after Sikorski and Borkowski (1985)."""

METHODS = {
    "auto": "pfail.engine.plasticity.limit_load:limit_load",
    "limit-load": "pfail.engine.plasticity.limit_load:limit_load",
    "design": "pfail.engine.plasticity.design:plastic_design",
    "bounds": "pfail.engine.plasticity.bounds:collapse_bounds",
    "linear-program": "pfail.engine.plasticity.design:linear_program",
}
