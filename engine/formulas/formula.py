"""A parsed formula."""

from typing import Any

import numpy as np

from pfail.engine.arrays import Floats, Values
from pfail.engine.formulas.parser import Call, parse


class Formula:
    """Python's arithmetic over names and numbers, with `^` as a second way to write `**`.

    Raises `InputError` for anything else. An undefined value, such as `sqrt(-1)`, comes out as NaN.

    >>> float(Formula("strength - 2 * load^2")({"strength": 20.0, "load": 3.0}))
    2.0
    """

    def __init__(self, text: str) -> None:
        self.text = text
        self._steps = parse(text)
        self.names = tuple(dict.fromkeys(step for step in self._steps if isinstance(step, str)))

    def __call__(self, values: Values) -> Floats:
        stack: list[Any] = []
        with np.errstate(all="ignore"):
            for step in self._steps:
                if isinstance(step, Call):
                    stack[-step.arguments :] = [step.function(*stack[-step.arguments :])]
                elif isinstance(step, str):
                    stack.append(np.asarray(values[step], dtype=float))
                else:
                    stack.append(step)
        return np.asarray(stack[0])

    def column(self, values: Values, count: int) -> Floats:
        """The value at each of `count` points, also if the formula is the same at all of them."""
        result = self(values)
        return result if result.shape == (count,) else np.full(count, result)

    def __str__(self) -> str:
        return self.text

    def __repr__(self) -> str:
        return f"Formula({self.text!r})"

    def __reduce__(self) -> tuple[type["Formula"], tuple[str]]:
        return Formula, (self.text,)

    @classmethod
    def __get_pydantic_core_schema__(cls, source: Any, handler: Any) -> dict[str, Any]:
        """Lets a method declare an option as a `Formula`, which the study file gives as text."""
        parsing = {"type": "no-info", "function": cls}
        return {"type": "function-after", "function": parsing, "schema": handler(str)}
