"""Failure probability when the limit is a band and not a line, after Stocki (2010), 7.2."""

METHODS = {
    "auto": "pfail.engine.fuzzy.shared_runs:auto",
    "is": "pfail.engine.fuzzy.one_sample:importance_sampling",
    "mc": "pfail.engine.fuzzy.one_sample:monte_carlo",
}
