"""Give batches of points an exact mean and covariance. Arrays are (batches, points, dimensions).

Points are equally likely unless `weights` are given, which may have a row for each batch.
"""

import numpy as np

from branchwise.numerics.arrays import Floats, Ints, Keys, Mask
from branchwise.sampling.balancing import LARGEST_BALANCED, balance
from branchwise.sampling.generators import normals, sobol_normals
from branchwise.sampling.settings import Draws
from branchwise.tree.keys import derive

_LOWEST_GROWTH = 0.05  # matching may not push a gross return below this fraction of its mean


def standard_points(keys: Keys, first: Ints, count: int, dimensions: int, risks: int, draws: Draws) -> Floats:
    """Points with mean zero and variance one, uncorrelated in as many leading dimensions as `count` allows.

    `keys` are the families', and `first` is where each batch starts in its family. Sobol batches continue one
    sequence, so that a grown family is as evenly spread as one that was drawn whole.
    """
    # In a large batch there is little skewness for mirroring to cancel, and it would thin the tails.
    largest = {"antithetic": count, "balanced": 4 * risks - 1}.get(draws.points, 0)
    mirrored = count % 2 == 0 and 2 * risks <= count <= largest
    free = count // 2 if mirrored else count
    if draws.points in ("sobol", "tails"):
        points = sobol_normals(keys, count, dimensions, first)
    elif draws.points == "balanced":
        image = (first == count) & (count < 2 * risks)  # a second small batch is the first one's mirror image
        points = (
            sobol_normals(keys, free, dimensions, np.where(image, 0, first)) * np.where(image, -1, 1)[:, None, None]
        )
    else:
        points = normals(derive(keys, first), free * dimensions, draws).T.reshape(len(keys), free, dimensions)
    if mirrored:
        return standardise(np.concatenate([points, -points], axis=1), free)
    return standardise(points, count - 1)


def root_points(key: Keys, earlier: Floats, count: int, risks: int) -> Floats:
    """A batch for today's node, balanced against the points of its `earlier` batches: (1, count, dimensions).

    A family that is too large to balance gets mirrored pairs, which have no skewness.
    """
    if count + len(earlier) > LARGEST_BALANCED and count >= 4 * earlier.shape[1]:
        half = sobol_normals(key, (count + 1) // 2, earlier.shape[1], len(earlier))
        return standardise(np.concatenate([half, -half], axis=1)[:, :count], count // 2)
    start = standardise(sobol_normals(key, count, earlier.shape[1], len(earlier)), count - 1)
    return standardise(balance(start[0], earlier, risks)[None], count - 1)


def standardise(points: Floats, rank: int, weights: Floats | None = None) -> Floats:
    """Gram-Schmidt on the first `rank` dimensions, which moves the earliest, most important ones least."""
    points = (points - _mean(points, weights)) * _stretch(weights)
    basis, triangle = np.linalg.qr(points[:, :, :rank])
    points[:, :, :rank] = basis * np.copysign(1, np.diagonal(triangle, axis1=1, axis2=2))[:, None]
    points = points / _stretch(weights)
    return points / _deviation(points, weights)


def _mean(values: Floats, weights: Floats | None) -> Floats:
    return values.mean(axis=1, keepdims=True) if weights is None else weights[..., None, :] @ values


def _deviation(values: Floats, weights: Floats | None) -> Floats:
    if weights is None:
        return values.std(axis=1, keepdims=True)
    return np.sqrt(_mean((values - _mean(values, weights)) ** 2, weights))


def _stretch(weights: Floats | None) -> Floats | float:
    """Centred points times this have, with equal weights, the second moments that they have with their own."""
    return 1.0 if weights is None else np.sqrt(weights * weights.shape[-1])[..., None]


def moments(values: Floats) -> tuple[Floats, Floats]:
    """Mean (batches, dimensions) and covariance (batches, dimensions, dimensions)."""
    mean = values.mean(axis=1)
    centred = values - mean[:, None]
    return mean, centred.mT @ centred / values.shape[1]


def match(growth: Floats, mean: Floats, covariance: Floats, weights: Floats | None = None) -> tuple[Floats, Mask]:
    """Move gross returns as little as possible to the given moments (the orthogonal Procrustes solution).

    With no more points than assets only the means and variances can be met. Where a return would fall
    near zero, the batch is instead scaled to the mean alone; the mask marks those batches.
    """
    count = growth.shape[1]
    if not growth.shape[2]:
        return growth, np.zeros(len(growth), bool)
    deviation = np.sqrt(np.diagonal(covariance, axis1=1, axis2=2))[:, None]
    risky = deviation > 1e-12 * mean[:, None]
    unit = np.where(risky, deviation, np.inf)
    values, vectors = np.linalg.eigh(covariance / unit / unit.mT)
    root = (vectors * np.sqrt(np.where(values > 1e-12, values, 0))[:, None]) @ vectors.mT
    left, sizes, right = np.linalg.svd((growth - _mean(growth, weights)) * _stretch(weights) / unit @ root, False)
    moved = (left * (sizes > 1e-12 * np.sqrt(count))[:, None]) @ right @ root / _stretch(weights)
    moved -= _mean(moved, weights)
    spread = _deviation(moved, weights)
    matched = mean[:, None] + moved * deviation / np.where(risky & (spread > 0), spread, np.inf)
    is_low = matched < _LOWEST_GROWTH * mean[:, None]
    can_be_lost = (growth == 0).any(axis=1, keepdims=True)  # as a levered fund's stake is
    failed, matched = (is_low & ~can_be_lost).any(axis=(1, 2)), np.where(can_be_lost, np.maximum(matched, 0), matched)
    scaled = growth * (mean[:, None] / _mean(growth, weights))
    return np.where(failed[:, None, None], scaled, matched), failed
