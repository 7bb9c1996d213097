"""The two ways in which an analysis refuses to go on."""

from collections.abc import Iterable
from difflib import get_close_matches

_MOST_LISTED = 30


class InputError(ValueError):
    """The study is wrong. `key` is the dotted place in the study file, as far as it is known."""

    def __init__(self, key: str, cause: str) -> None:
        super().__init__(key, cause)
        self.key = key
        self.cause = cause

    def __str__(self) -> str:
        return f"{self.key}: {self.cause}" if self.key else self.cause

    def within(self, parent: str) -> "InputError":
        """The same error, placed under the key `parent`."""
        return InputError(f"{parent}.{self.key}" if self.key else parent, self.cause)


class RunError(RuntimeError):
    """The study could not finish. Every finished run is kept."""


def suggest(name: str, valid: Iterable[str]) -> str:
    """A sentence that answers the unknown `name` with the nearest and the valid ones."""
    choices = list(valid)
    if not choices:
        return "There is none to choose from."
    by_lower_case = {choice.lower(): choice for choice in choices}
    nearest = get_close_matches(name.lower(), by_lower_case, n=1, cutoff=0.5)
    guess = f"Did you mean '{by_lower_case[nearest[0]]}'? " if nearest else ""
    more = ", ..." if len(choices) > _MOST_LISTED else ""
    return f"{guess}Valid: {', '.join(choices[:_MOST_LISTED])}{more}."
