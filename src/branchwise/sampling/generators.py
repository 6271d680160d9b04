"""Random numbers by key: each key has its own stream, and any number of streams is drawn at once."""

from functools import cache

import numpy as np
from scipy.special import ndtri

from branchwise.numerics.arrays import Floats, Ints, Keys
from branchwise.sampling.settings import Draws
from branchwise.tree.keys import GOLDEN, derive, mix, unit_interval

_MODULUS, _MULTIPLIER = 2**31 - 1, 16807
_MANY = 32  # numbers to a key, from which they are worth a compiled loop
_DIGITS, _NESTED = 40, 10  # binary digits of a Sobol point, and how many are scrambled one by one


def park_miller(seeds: Keys, count: int) -> Keys:
    """The first `count` values of x <- 16807 x mod (2^31 - 1) from each seed: (count, seeds)."""
    powers = np.array([pow(_MULTIPLIER, k, _MODULUS) for k in range(1, count + 1)], np.uint64)
    return powers[:, None] * seeds % np.uint64(_MODULUS)


def uniforms(keys: Keys, count: int, draws: Draws) -> Floats:
    """Uniform numbers strictly between 0 and 1, as (count, keys)."""
    if draws.generator == "park-miller":
        return park_miller(keys % np.uint64(_MODULUS - 1) + np.uint64(1), count) / _MODULUS
    return unit_interval(mix(GOLDEN * np.arange(1, count + 1, dtype=np.uint64)[:, None] + keys))


def normals(keys: Keys, count: int, draws: Draws) -> Floats:
    """Standard normal numbers, as (count, keys)."""
    if draws.normals == "inverse" and draws.generator != "park-miller" and count >= _MANY:
        from branchwise.sampling.inversion import keyed_normals  # Numba is slow to import

        return keyed_normals(keys, count)
    if draws.normals == "inverse":
        return ndtri(uniforms(keys, count, draws))
    pairs = tries = (count + 1) // 2
    while True:  # Marsaglia: keep each stream's first points that fall inside the unit circle
        tries += tries // 2 + 8
        points = 2 * uniforms(keys, 2 * tries, draws).reshape(tries, 2, -1) - 1
        radius = (points**2).sum(axis=1, keepdims=True)
        if ((radius < 1).sum(axis=0) >= pairs).all():
            break
    first = np.argsort(radius >= 1, axis=0, kind="stable")[:pairs]
    points, radius = np.take_along_axis(points, first, 0), np.take_along_axis(radius, first, 0)
    return (points * np.sqrt(-2 * np.log(radius) / radius)).reshape(2 * pairs, -1)[:count]


def sobol_normals(keys: Keys, count: int, dimensions: int, first: Ints | int = 0) -> Floats:
    """Draw `count` points of each key's own scrambled Sobol sequence, from its `first`: (keys, count, dimensions)."""
    index = np.reshape(first, (-1, 1)) + np.arange(count)
    digits = _sobol_digits(int(index.max()).bit_length(), dimensions)[index]
    axis = derive(keys[:, None, None], np.arange(dimensions))
    scrambled = digits ^ np.zeros_like(axis)
    for level in range(_NESTED + 1):  # Owen: each digit flips by a coin that depends on the digits before it
        coins = mix(axis + GOLDEN * ((digits | np.uint64(1 << _DIGITS)) >> np.uint64(_DIGITS - level)))
        flipped = 1 if level < _NESTED else _DIGITS - level  # the last digits flip all at once
        scrambled ^= (coins >> np.uint64(64 - flipped)) << np.uint64(_DIGITS - level - flipped)
    return ndtri((scrambled + 0.5) / 2**_DIGITS)


def shifted_sobol_normals(keys: Keys, count: int, dimensions: int) -> Floats:
    """The same with a random digital shift for each key. That is as unbiased as scrambling, and far quicker."""
    digits = _sobol_digits((count - 1).bit_length(), dimensions)[:count]
    shifts = derive(keys[:, None, None], np.arange(dimensions)) >> np.uint64(64 - _DIGITS)
    return ndtri(((digits ^ shifts).view(np.int64) + 0.5) / 2**_DIGITS)


@cache
def _sobol_digits(bits: int, dimensions: int) -> Keys:
    from scipy.stats import qmc  # slow to import

    return (qmc.Sobol(dimensions, scramble=False).random_base2(bits) * 2**_DIGITS).astype(np.uint64)
