"""How coarsely a simulator has printed its numbers, as their own digits show."""

import numpy as np

from evotell.models.scales import Floats

MOST_DIGITS = 13
SAMPLE = 200
ROUND_OFF = 1e-15


def rounding_errors(numbers: Floats) -> Floats:
    """The standard deviation of each number's rounding. It may be to digits, or to decimals."""
    sizes = np.maximum(np.abs(numbers), 1e-300)
    units, decades = ROUND_OFF * sizes, 10.0 ** np.floor(np.log10(sizes))
    sample = slice(None, None, len(numbers) // SAMPLE + 1)
    for first in (decades, np.full(len(numbers), decades.max(initial=0))):
        for digits in range(3, MOST_DIGITS):
            multiples = numbers[sample] / first[sample] * 10.0 ** (digits - 1)
            if (np.abs(multiples - np.round(multiples)) <= 2 * ROUND_OFF * np.abs(multiples)).all():
                units = np.maximum(units, first / 10.0 ** (digits - 1))
                break
    with np.errstate(over="ignore"):
        if (numbers.astype(np.float32) == numbers).all():
            units = np.maximum(units, 1e-7 * sizes)
    return np.asarray(units / np.sqrt(12))
