"""How coarsely a simulator has printed its numbers, as their own digits show."""

import numpy as np

from evotell.models.scales import TINY, Floats

FEWEST_DIGITS, MOST_DIGITS = 3, 12  # that are looked for
SAMPLE = 200  # numbers at most, whose digits are looked at
DOUBLE, SINGLE = 1e-15, 1e-7  # the relative round-off of each precision


def rounding_errors(numbers: Floats) -> Floats:
    """The standard deviation of each number's rounding. It may be to digits, or to decimals.

    The last axis has the numbers that were printed together.
    """
    sizes = np.maximum(np.abs(numbers), TINY)
    units, decades = DOUBLE * sizes, 10.0 ** np.floor(np.log10(sizes))
    sample = np.s_[..., :: numbers.shape[-1] // SAMPLE + 1]
    powers = 10.0 ** np.arange(FEWEST_DIGITS - 1, MOST_DIGITS)
    largest = decades.max(axis=-1, keepdims=True, initial=0)
    for first in (decades, np.broadcast_to(largest, decades.shape)):
        multiples = np.multiply.outer(powers, numbers[sample] / first[sample])
        are_whole = np.abs(multiples - np.round(multiples)) <= 2 * DOUBLE * np.abs(multiples)
        suits = are_whole.all(axis=-1, keepdims=True)
        units = np.maximum(units, suits.any(axis=0) * first / powers[suits.argmax(axis=0)])
    with np.errstate(over="ignore"):
        is_single = (numbers.astype(np.float32) == numbers).all(axis=-1, keepdims=True)
    units = np.maximum(units, is_single * SINGLE * sizes)
    return np.asarray(units / np.sqrt(12))
