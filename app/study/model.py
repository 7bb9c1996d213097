"""`[model]` and the readers of `[outputs]`: what gives a study its responses."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pfail.adapters.contract import DerivedInput, Model
from pfail.adapters.user_files.validation import choice, fold
from pfail.engine.errors import InputError
from pfail.study.sections import Study


@dataclass(frozen=True)
class ArrayFunction:
    """A model that takes whole columns. Cheaper to call again than to store."""

    function: Callable[..., Any]
    inputs: tuple[str, ...]
    outputs: tuple[str, ...] | None = None


def read_model(
    study: Study,
    folder: Path,
    variables: Sequence[str],
    integers: Sequence[str],
    derived: Mapping[str, DerivedInput],
) -> Model | ArrayFunction | None:
    readers = {name: entry for name, entry in study.outputs.items() if not isinstance(entry, str)}
    section = study.model
    if section is None:
        for name in readers:
            raise InputError(f"outputs.{name}", "reads a file, but the study has no [model]")
        return None
    if section.vectorized:
        if fold(section.solver) != "python":
            raise InputError("model.vectorized", 'is only for solver = "python"')
        for name in readers:
            raise InputError(f"outputs.{name}", "reads a file, but a function returns its outputs")
        return _array_function(section.model_extra or {}, study, folder, variables)

    from pfail.adapters.build import build_model

    return build_model(
        {"solver": section.solver, **(section.model_extra or {})},
        readers,
        directory=folder,
        variables=variables,
        integers=integers,
        constants=study.constants,
        derived=derived,
    )


def _array_function(
    table: Mapping[str, Any], study: Study, folder: Path, variables: Sequence[str]
) -> ArrayFunction:
    from pfail.adapters.python import load_function

    given = {
        choice(key, ["function"], f"model.{key}", "key for a vectorised function"): value
        for key, value in table.items()
    }
    if "function" not in given:
        raise InputError("model.function", "is required")
    function, inputs = load_function(given["function"], folder, variables, study.constants)
    return ArrayFunction(function, tuple(inputs))
