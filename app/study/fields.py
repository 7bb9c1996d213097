"""`[fields.NAME]`: a random field, as standard normal variables and an array for the model."""

import hashlib
import os
import zipfile
from collections.abc import Callable, Mapping
from dataclasses import astuple, dataclass
from pathlib import Path
from typing import Any

import numpy as np

from pfail.engine.errors import InputError, suggest
from pfail.engine.fields.covariance import Covariance, Kernel
from pfail.engine.fields.field import RandomField
from pfail.engine.fields.modes import TRUNCATED, Modes, discretise
from pfail.engine.probability import Distribution, Variable
from pfail.study.field_geometry import Geometry
from pfail.study.field_section import FieldSection

__all__ = ["BuiltField", "FieldSection", "build_field"]

_FORMAT = 1
"""Enters the name of each file of modes; raise it when they would come out differently."""
_USUAL_TOLERANCE = 0.05
_LARGE_LOCAL_ERROR = 0.3


@dataclass(frozen=True)
class BuiltField:
    variables: dict[str, Variable]
    derived: RandomField
    summary: dict[str, Any]
    warnings: list[str]


def build_field(
    name: str,
    section: FieldSection,
    directory: Path,
    cache: Path | None,
    constants: Mapping[str, float] | None = None,
    values: Mapping[str, float] | None = None,
) -> BuiltField:
    """`values` holds the design and the variables' means, which the field's parameters may use."""
    try:
        return _build(name, section, directory, cache, constants or {}, values or {})
    except InputError as error:
        raise error.within(f"fields.{name}") from None


def _build(
    name: str,
    section: FieldSection,
    directory: Path,
    cache: Path | None,
    constants: Mapping[str, float],
    values: Mapping[str, float],
) -> BuiltField:
    marginal, distribution = _marginal(section, {**values, **constants})
    fixed = {used: constants[used] for used in sorted(marginal.names) if used in constants}
    measured = any(one.value or one.file or one.error for one in section.conditions)
    if measured and marginal.names - fixed.keys():
        raise InputError("conditions", "known values need a distribution that is made of constants")
    geometry = Geometry(section, directory, f"fields.{name}")
    kernel = Kernel.of(section.kernel, distribution)
    observations = geometry.observations(distribution)
    covariance = Covariance(kernel, observations)
    settings = _settings(section, geometry)

    recipe = _digest(
        _FORMAT,
        kernel,
        geometry.points,
        *settings.values(),
        *(astuple(observations) if observations else ()),
    )
    modes = _stored(
        cache and cache / f"{name}-{recipe[:20]}.npz",
        lambda: discretise(covariance, geometry.points, **settings),
    )
    coefficients = tuple(f"{name}_{i + 1}" for i in range(modes.shapes.shape[1]))
    if not coefficients:
        raise InputError("conditions", "leave nothing random")
    places = geometry.places
    digest = _digest(
        modes.mean, modes.shapes, places.ids, places.coordinates, _marginal_table(section), fixed
    )
    standard = Variable.from_table({"distribution": "normal", "mean": 0, "std": 1})
    return BuiltField(
        dict.fromkeys(coefficients, standard),
        RandomField(places, modes.mean, modes.shapes, coefficients, marginal, fixed, digest),
        {
            "method": section.method,
            "points": len(places.ids),
            "terms": len(coefficients),
            "mean_error": float(modes.errors.mean()),
            "max_error": float(modes.errors.max()),
        },
        _warnings(name, section, modes, covariance),
    )


def _marginal_table(section: FieldSection) -> dict[str, Any]:
    keys = {"distribution", "mean", "std", "cov", "lower", "upper"}
    table = section.model_dump(include=keys, exclude_none=True)
    if "mean" not in section.model_fields_set and not table.keys() & {"std", "cov"}:
        del table["mean"]
    return table


def _marginal(section: FieldSection, known: Mapping[str, float]) -> tuple[Variable, Distribution]:
    marginal = Variable.from_table(_marginal_table(section))
    for unknown in sorted(marginal.names - known.keys()):
        raise InputError("", f"uses the unknown name '{unknown}'. {suggest(unknown, known)}")
    distribution = marginal.distribution(known)
    if not np.isfinite(distribution.moments()[1]):
        raise InputError("distribution", "has no finite variance, and so no correlation")
    return marginal, distribution


def _settings(section: FieldSection, geometry: Geometry) -> dict[str, Any]:
    if section.terms is not None and section.method not in TRUNCATED:
        raise InputError("terms", f"follow from `grid` or `tolerance` for {section.method}")
    if section.terms is not None and section.tolerance is not None:
        raise InputError("terms", "give either this or tolerance")
    grid = None if section.grid is None else geometry.per_axis(section.grid, "grid").astype(int)
    return {
        "method": section.method,
        "tolerance": section.tolerance or _USUAL_TOLERANCE,
        "terms": section.terms,
        "grid": grid,
    }


def _digest(*parts: object) -> str:
    digest = hashlib.sha256()
    for part in parts:
        if isinstance(part, np.ndarray):
            digest.update(np.ascontiguousarray(part).data)
            part = part.shape
        digest.update(repr(part).encode())
    return digest.hexdigest()


def _stored(path: Path | None, compute: Callable[[], Modes]) -> Modes:
    """Compute modes once: another machine's would differ in rounding, and so would the decks."""
    if path is None:
        return compute()
    try:
        with path.open("rb") as file, np.load(file) as stored:
            return Modes(stored["mean"], stored["shapes"], stored["errors"])
    except (OSError, EOFError, KeyError, ValueError, zipfile.BadZipFile):
        modes = compute()
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        unfinished = path.with_name(f"{path.stem}.{os.getpid()}.npz")
        np.savez(unfinished, mean=modes.mean, shapes=modes.shapes, errors=modes.errors)
        unfinished.replace(path)
    except OSError as error:
        raise InputError("", f"cannot store the modes in {path.parent}: {error.strerror}") from None
    return modes


def _warnings(name: str, section: FieldSection, modes: Modes, covariance: Covariance) -> list[str]:
    mean, most, terms = modes.errors.mean(), modes.errors.max(), modes.shapes.shape[1]
    warnings = []
    if mean > (section.tolerance or _USUAL_TOLERANCE) or most > _LARGE_LOCAL_ERROR:
        warnings.append(
            f"With {terms} terms the field '{name}' has an error of {mean:.1%} of its variance on "
            f"average, and of {most:.1%} at the worst point. That usually makes failure look less "
            "likely. Repeat with a lower tolerance, more terms or a finer grid, and compare."
        )
    if covariance.plausibility < 1e-4:
        warnings.append(
            f"The conditions of the field '{name}' are very unlikely under its distribution and "
            "correlation length, so it may swing widely between them. Check these, or give the "
            "measurements an `error`."
        )
    return warnings
