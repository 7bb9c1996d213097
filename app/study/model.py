"""`[model]` and the readers of `[outputs]`: what gives a study its responses."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from pfail.adapters.contract import DerivedInput, Model
from pfail.adapters.python import load_function
from pfail.adapters.python.user_module import described
from pfail.adapters.user_files.validation import choice, fold
from pfail.engine.arrays import Floats
from pfail.engine.errors import InputError, RunError
from pfail.engine.problem import Problem
from pfail.study.sections import Study, folder_of

if TYPE_CHECKING:
    from pfail.study.frame import BuiltFrame


@dataclass(frozen=True)
class ArrayFunction:
    """A model that takes whole columns. Cheaper to call again than to store."""

    function: Callable[..., Any]
    inputs: tuple[str, ...]
    outputs: tuple[str, ...] | None = None


def read_model(
    study: Study,
    problem: Problem,
    derived: Mapping[str, DerivedInput],
    frame: "BuiltFrame | None",
) -> Model | ArrayFunction | None:
    readers = {name: entry for name, entry in study.outputs.items() if not isinstance(entry, str)}
    section, folder = study.model, folder_of(study)
    solver = section and fold(section.solver)
    if section is None or section.vectorized or solver == "frame":
        for name in readers:
            raise InputError(f"outputs.{name}", "reads a file, but no solver in [model] writes any")
    if section is None:
        return None
    settings = section.model_extra or {}
    if section.vectorized and solver != "python":
        raise InputError("model.vectorized", 'is only for solver = "python"')
    if solver == "frame":
        return _frame_model(settings, frame)
    variables = [*problem.variables.names, *problem.design]
    if section.vectorized:
        given = _function_key(settings)
        function, inputs = load_function(given, folder, variables, study.constants, derived)
        return ArrayFunction(partial(_explaining_errors, function), inputs)

    from pfail.adapters.build import build_model

    stated = problem.variables.variables | dict(problem.design_variables)
    return build_model(
        {"solver": section.solver, **settings},
        readers,
        directory=folder,
        variables=variables,
        integers=[name for name, variable in stated.items() if variable.integer],
        constants=study.constants,
        derived=derived,
    )


def _explaining_errors(function: Callable[..., Any], /, **columns: Floats) -> Any:
    """An exception cannot be laid at one point of a batch, so it ends the study."""
    try:
        answer = function(**columns)
        mixed = _one_for_all(function, columns, answer) if isinstance(answer, Mapping) else []
    except Exception as error:
        raise RunError(
            f"the vectorised function raised {described(error)}. It must take whole arrays, "
            "and give NaN for a point that it cannot solve"
        ) from error
    for name in mixed:
        raise RunError(
            f"the vectorised function gives one number for '{name}' from a whole batch of points. "
            "It must give one for each: np.maximum(a, b), say, and not np.max([a, b])"
        )
    return answer


def _one_for_all(
    function: Callable[..., Any], columns: Mapping[str, Floats], answer: Mapping[str, Any]
) -> list[str]:
    """The outputs that are single numbers, and yet no constants."""
    single = [name for name, value in answer.items() if np.size(value) == 1]
    if not single or all(len(column) < 2 for column in columns.values()):
        return []
    ends = [function(**{name: x[[row]] for name, x in columns.items()}) for row in (0, -1)]
    return [name for name in single if any(end[name] != answer[name] for end in ends)]


def _frame_model(settings: Mapping[str, Any], frame: "BuiltFrame | None") -> ArrayFunction:
    for key in settings:
        raise InputError(f"model.{key}", 'is not used by solver = "frame"')
    if frame is None:
        raise InputError("frame", 'solver = "frame" needs this table, with nodes and members')
    return ArrayFunction(frame.function, frame.inputs, frame.outputs)


def _function_key(settings: Mapping[str, Any]) -> Any:
    for key in settings:
        choice(key, ["function"], f"model.{key}", "key for a vectorised function")
    if not settings:
        raise InputError("model.function", "is required")
    return next(iter(settings.values()))
