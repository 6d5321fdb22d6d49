"""How coarsely a simulator has printed its numbers, as their own digits show."""

import numpy as np

from evotell.models.scales import TINY, Floats

FEWEST_DIGITS, MOST_DIGITS = 3, 12  # that are looked for
SAMPLE = 200  # numbers at most, whose digits are looked at
DOUBLE, SINGLE = 1e-15, 1e-7  # the relative round-off of each precision


def rounding_errors(numbers: Floats) -> Floats:
    """The standard deviation of each number's rounding. It may be to digits, or to decimals."""
    sizes = np.maximum(np.abs(numbers), TINY)
    units, decades = DOUBLE * sizes, 10.0 ** np.floor(np.log10(sizes))
    sample = slice(None, None, len(numbers) // SAMPLE + 1)
    for first in (decades, np.full(len(numbers), decades.max(initial=0))):
        for digits in range(FEWEST_DIGITS, MOST_DIGITS + 1):
            multiples = numbers[sample] / first[sample] * 10.0 ** (digits - 1)
            if (np.abs(multiples - np.round(multiples)) <= 2 * DOUBLE * np.abs(multiples)).all():
                units = np.maximum(units, first / 10.0 ** (digits - 1))
                break
    with np.errstate(over="ignore"):
        if (numbers.astype(np.float32) == numbers).all():
            units = np.maximum(units, SINGLE * sizes)
    return np.asarray(units / np.sqrt(12))
