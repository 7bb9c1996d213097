"""Numbers as text that fits a solver's field."""

import math

_FEWEST_DIGITS = 4


class FormatError(Exception):
    """A value cannot be written so that the solver would read it right."""


def exact(value: float) -> str:
    """The shortest text that reads back as `value`, with a decimal point as Fortran wants it."""
    if not math.isfinite(value):
        raise ArithmeticError(f"a value is {value}")
    text = repr(value)
    return text if "." in text else text.replace("e", ".0e")


def within(value: float, width: int) -> str:
    """`value` with as many digits as `width` characters can hold."""
    text = exact(value)
    if len(text) <= width:
        return text
    for digits in range(min(width - 1, 16), _FEWEST_DIGITS - 1, -1):
        mantissa, exponent = f"{value:.{digits - 1}e}".split("e")
        power = int(exponent)
        if -4 <= power < digits and len(text := f"{value:#.{digits - 1 - power}f}") <= width:
            return text
        if len(text := f"{mantissa}e{power}") <= width and math.isfinite(float(text)):
            return text
    raise FormatError(f"{value!r} does not fit {width} columns with {_FEWEST_DIGITS} digits")


def whole_within(value: int, width: int) -> str:
    if len(text := str(value)) > width:
        raise FormatError(f"{value} does not fit {width} columns")
    return text
