"""Lengths of time as people write them."""

import math
import re
from typing import Annotated

from pydantic import BeforeValidator

_UNITS = {
    "ms": 0.001,
    **dict.fromkeys(("s", "sec", "secs", "second", "seconds"), 1),
    **dict.fromkeys(("m", "min", "mins", "minute", "minutes"), 60),
    **dict.fromkeys(("h", "hr", "hrs", "hour", "hours"), 3600),
    **dict.fromkeys(("d", "day", "days"), 86400),
}
_AMOUNT = r"\d+(?:\.\d*)?|\.\d+"
_TERM = re.compile(rf"\s*({_AMOUNT})\s*([a-z]+)")
_CLOCK = re.compile(r"(?:(\d+)-)?(\d+):(\d\d):(\d\d)")


def seconds_in(duration: object) -> float:
    """Seconds in a number of seconds, in "90s", "1h 30min" or "1:30:00". Raises ValueError."""
    seconds = _parse(duration.strip().lower()) if isinstance(duration, str) else duration
    if not (isinstance(seconds, int | float) and 0 < seconds < math.inf):
        raise ValueError(f'{duration!r} is no length of time; write seconds, "10min" or "1h 30min"')
    return float(seconds)


Duration = Annotated[float, BeforeValidator(seconds_in, json_schema_input_type=float | str)]


def _parse(text: str) -> float:
    if re.fullmatch(_AMOUNT, text):
        return float(text)
    if clock := _CLOCK.fullmatch(text):
        days, hours, minutes, seconds = (int(part or 0) for part in clock.groups())
        return ((days * 24 + hours) * 60 + minutes) * 60 + seconds
    if _TERM.sub("", text):
        return math.nan
    return sum(float(amount) * _UNITS.get(unit, math.nan) for amount, unit in _TERM.findall(text))
