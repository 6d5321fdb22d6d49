"""Seeds for a simulation's random numbers."""

import hashlib

LARGEST_SEED = 2**31 - 2


def seed_for(*parts: object) -> int:
    """The same for the same parts. It is positive and fits in 31 bits, as some simulators need."""
    digest = hashlib.blake2b(" ".join(map(str, parts)).encode(), digest_size=8).digest()
    return 1 + int.from_bytes(digest) % LARGEST_SEED
