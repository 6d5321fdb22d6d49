"""Points as strings of bits, and the distances between those."""

import numpy as np

from evotell.searches.scores import Floats, Mask, Points

Genomes = Mask  # a row per individual; a variable's most significant bit comes first


def encode(points: Points, bits: int, gray: bool) -> Genomes:
    """The code of the nearest of the 2^bits grid points on each axis."""
    levels = np.rint(points * (2**bits - 1)).astype(np.int64)
    if gray:
        levels ^= levels >> 1
    codes: Genomes = (levels[:, :, None] >> np.arange(bits)[::-1]) & 1 == 1
    return codes.reshape(len(points), -1)


def decode(genomes: Genomes, bits: int, gray: bool) -> Points:
    codes = genomes.reshape(len(genomes), -1, bits)
    if gray:
        codes = np.logical_xor.accumulate(codes, axis=2)
    levels: Floats = codes @ 2.0 ** np.arange(bits)[::-1]
    return levels / float(2**bits - 1)


def distances(these: Genomes, those: Genomes, bits: int) -> Floats:
    """The weighted share of bits that differ; a variable's bit k weighs l − k + 1 (eq. 2, 3)."""
    weights = np.tile(np.arange(bits, 0.0, -1), these.shape[1] // bits)
    shared = (these * weights) @ those.T.astype(np.float64)
    differing: Floats = (these @ weights)[:, None] + those @ weights - 2 * shared
    return differing / float(weights.sum())


def diversity(genomes: Genomes) -> float:
    """γ, the mean share of bits that differ over all pairs (eq. 5)."""
    size, ones = len(genomes), genomes.sum(axis=0)
    return float(np.mean(2 * ones * (size - ones)) / (size * (size - 1)))
