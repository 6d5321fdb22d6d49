"""Numbers as simulators print and read them."""

import math
import re

FIELD_WIDTH = 20  # CalculiX and Abaqus read only so many characters of a number.

# Fortran writes D for E, and drops the letter when the exponent has three digits.
NUMBER = re.compile(
    r"""(?P<mantissa>[-+−]?(?:[0-9]+\.?[0-9]*|\.[0-9]+))
        (?:[eEdDqQ](?P<exponent>[-+−]?[0-9]+) | (?P<bare>[-+][0-9]{3}))?""",
    re.VERBOSE,
)


def read_number(text: str) -> float | None:
    """The number that is the whole of `text`, or None. A part of it never counts."""
    match = NUMBER.fullmatch(text.strip())
    if not match or (match["bare"] and "." not in match["mantissa"]):
        return None
    return float(f"{match['mantissa']}e{match['exponent'] or match['bare'] or 0}".replace("−", "-"))


def fit_to_field(number: float) -> float:
    """The number, rounded as little as it takes to be written in `FIELD_WIDTH` characters."""
    if 0.1 <= abs(number) < 1e16:  # It has no exponent, and no more than one leading zero.
        return number
    rounded, digits = number, 17
    while len(repr(rounded)) > FIELD_WIDTH:
        digits -= 1
        rounded = float(f"{number:.{digits}g}")
    return rounded if math.isfinite(rounded) else math.copysign(1.797693134862e308, number)


def write_float(number: float) -> str:
    """Text that fits a field, and has a point: YAML takes `1e-05` for a string."""
    text = repr(fit_to_field(number))
    return text if "." in text else text.replace("e", ".0e")
