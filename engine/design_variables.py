"""The values that an optimiser may choose."""

from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class DesignVariable:
    """A range, a range of whole numbers, or a catalogue. `start` is one of its values."""

    lower: float
    upper: float
    start: float
    integer: bool = False
    values: tuple[float, ...] = ()
    """The catalogue, ascending from `lower` to `upper`; empty for a range."""
