"""Stable 64-bit keys. A node's random numbers depend on the seed and its key, and on nothing else."""

import numpy as np
from numpy.typing import ArrayLike

from branchwise.numerics.arrays import Floats, Keys

GOLDEN = np.uint64(0x9E3779B97F4A7C15)
MIXERS = np.uint64(0xBF58476D1CE4E5B9), np.uint64(0x94D049BB133111EB)


def mix(words: Keys) -> Keys:
    """The SplitMix64 finaliser: a bijection in which each input bit affects every output bit."""
    words = words ^ (words >> np.uint64(30))
    words *= MIXERS[0]
    words ^= words >> np.uint64(27)
    words *= MIXERS[1]
    words ^= words >> np.uint64(31)
    return words


def derive(keys: ArrayLike, *labels: ArrayLike) -> Keys:
    """New keys from old keys and labels. Neighbouring keys or labels give unrelated results."""
    result = np.atleast_1d(np.asarray(keys).astype(np.uint64))
    for label in labels:
        result = mix(mix(result + GOLDEN) + np.asarray(label).astype(np.uint64))
    return result


def unit_interval(words: Keys) -> Floats:
    """Uniform numbers strictly between 0 and 1, from the top 52 bits."""
    return ((words >> np.uint64(12)).view(np.int64) + 0.5) * 2.0**-52
