"""Derives a seed for each random generator from the one seed of a run."""

import hashlib

SEED_BITS = 256


def derive(seed: int, *labels: object, bits: int = SEED_BITS) -> int:
    """
    Return the seed for the generator that the labels name.

    Two generators with one seed would draw the same numbers. So would one that got a usual seed,
    such as 0, and one that the notebook has seeded itself.
    """
    digest = hashlib.sha256(ascii((seed, *labels)).encode()).digest()
    return int.from_bytes(digest, "big") >> (SEED_BITS - bits)
