"""Numbers as simulators print them."""

import re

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
