"""Design under uncertainty: reliability-based, robust and deterministic optimisation."""

_HERE = "pfail.engine.optimization"

RBDO_METHODS = {
    "auto": f"{_HERE}.rbdo.auto:auto",
    "ria": f"{_HERE}.rbdo.nested:ria",
    "pma": f"{_HERE}.rbdo.nested:pma",
    "single-loop": f"{_HERE}.rbdo.single_loop:single_loop",
    "sora": f"{_HERE}.rbdo.sora:sora",
    "filter-sqp": f"{_HERE}.rbdo.filter_sqp:filter_sqp",
    "improvement": f"{_HERE}.rbdo.improvement:improvement",
    "transformation": f"{_HERE}.rbdo.transformation:transformation",
    "enumeration": f"{_HERE}.rbdo.enumeration:enumeration",
}

ROBUST_METHODS = {
    "auto": f"{_HERE}.robust.auto:auto",
    "basic": f"{_HERE}.robust.strategies:basic",
    "dual-response": f"{_HERE}.robust.strategies:dual_response",
    "direct": f"{_HERE}.robust.strategies:direct",
}

OPTIMIZE_METHODS = {
    "auto": f"{_HERE}.deterministic:auto",
    "sqp": f"{_HERE}.deterministic:sqp",
    "nelder-mead": f"{_HERE}.deterministic:nelder_mead",
    "ams": f"{_HERE}.deterministic:ams",
    "random": f"{_HERE}.deterministic:random",
    "annealing": f"{_HERE}.deterministic:annealing",
    "evolution": f"{_HERE}.deterministic:evolution",
}
