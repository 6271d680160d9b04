"""Siblings of unequal probability, so that a small family can reach a bad year.

Siblings stand in order along the market's main direction of risk. Each is the mean of one slice of the normal
distribution, and the outer slices are thin.
"""

import numpy as np
from scipy.special import ndtr, ndtri

from branchwise.numerics.arrays import Floats, Keys, Mask
from branchwise.sampling.generators import normals, shifted_sobol_normals, sobol_normals, uniforms
from branchwise.sampling.matching import match, standardise
from branchwise.sampling.period import Period
from branchwise.sampling.settings import Draws
from branchwise.tree.keys import derive

_OUTERMOST_OF_FOUR = 0.046  # as in Gauss and Hermite's rule
_MOST_STRETCH = 2.0  # of staggered slices, whose outermost may lie half a slice further out
_LEAST_WEIGHT = 1e-5  # below which a solver would neglect a node


def _stretch(count: int) -> float:
    """The edges of the slices lie so many times further out than those of equally likely ones."""
    return float(ndtri(_OUTERMOST_OF_FOUR * (4 / count) ** 1.5) / ndtri(1 / count))


def tail_weights(count: int) -> Floats:
    """The probabilities of `count` siblings. Fewer than four have none to spare for a tail."""
    if count < 4:
        return np.full(count, 1 / count)
    return np.diff(ndtr(_stretch(count) * ndtri(np.arange(count + 1) / count)))


def staggered_weights(count: int, staggers: Floats, following: tuple[Floats, Floats] | None = None) -> Floats:
    """The probabilities (families, count) of slices whose edges are moved by up to half a slice either way.

    With the same few points in every family, all of them would misjudge a kink alike. With `staggers` spread from 0 to
    1, their errors cancel. `following` has the probabilities of an earlier family, and the share of the new children
    that each of its slices asks for. Half of the children go where they ask.
    """
    stretch = min(_stretch(max(count, 4)), _MOST_STRETCH)
    places = (np.arange(1, count) + staggers[:, None] - 0.5) / count
    if following:
        before, shares = following
        earlier = ndtr(ndtri(np.clip(np.append(0, np.cumsum(before)), 0, 1)) / stretch)
        places = np.interp(places, (earlier + np.append(0, np.cumsum(shares))) / 2, earlier)
    weights = np.maximum(np.diff(ndtr(stretch * ndtri(places)), axis=1, prepend=0, append=1), _LEAST_WEIGHT)
    return weights / weights.sum(axis=1, keepdims=True)


def weighted_points(keys: Keys, weights: Floats, dimensions: int, risks: int) -> Floats:
    """Standard points for a family per key, with exact weighted moments: (keys, siblings, dimensions).

    The `weights` are those of every family, or have a row for each.
    """
    count = weights.shape[-1]
    mirrored = count % 2 == 0 and count >= 2 * risks and np.allclose(weights, weights[..., ::-1])
    points = sobol_normals(keys, count // 2 if mirrored else count, dimensions)
    points = np.concatenate([points, -points[:, ::-1]], axis=1) if mirrored else points
    density = np.exp(-(ndtri(np.cumsum(weights, axis=-1)[..., :-1]) ** 2) / 2) / np.sqrt(2 * np.pi)
    points[:, :, 0] = -np.diff(density, prepend=0, append=0) / weights
    return standardise(points, count // 2 if mirrored else count - 1, weights)


def unbiased_points(keys: Keys, slices: Floats, along: Floats) -> Floats:
    """Two points anywhere in each of an even number of slices, with which any weighted mean is unbiased.

    The slices lie `along` each key's direction, (keys, dimensions), and the two are opposite in all other
    directions. Gives (keys, points, dimensions).
    """
    half, dimensions = slices[: len(slices) // 2], along.shape[1]
    lower = ndtri(np.cumsum(half) - half * uniforms(derive(keys, 2), len(half), Draws()).T)
    leading = np.hstack([lower, -lower[:, ::-1]])
    others = shifted_sobol_normals(keys, len(slices), dimensions)[..., :-1]
    return _turned(np.concatenate([np.dstack([leading, others]), np.dstack([leading, -others])], axis=1), along)


def _turned(points: Floats, along: Floats) -> Floats:
    """Householder's reflection, which takes the first dimension to the line `along`."""
    length = np.linalg.norm(along, axis=1, keepdims=True)
    normal = np.copysign(1, along[:, :1]) * along / np.where(length > 0, length, 1)
    normal[:, 0] += 1
    normal /= np.linalg.norm(normal, axis=1, keepdims=True)
    return points - 2 * (points @ normal[..., None]) * normal[:, None]


def weighted_shocks(period: Period, keys: Keys, weights: Floats) -> Floats:
    """The period's shocks for a family per key, as (dimensions, families times siblings)."""
    points, count = weighted_points(keys, weights, period.directions.shape[1], period.risks), weights.shape[-1]
    noise = normals(derive(keys[:, None], np.arange(count)).ravel(), period.dimensions, Draws())
    return period.restandardised(period.bridge(points.reshape(len(keys) * count, -1).T, noise), count, weights)


def weighted_family(
    period: Period, opening: Floats, keys: Keys, weights: Floats, mean: Floats, covariance: Floats
) -> tuple[Floats, Floats, Mask]:
    """Children of each `opening` state (families, states), with these moments of returns.

    Gives their closing states and gross returns, (families, siblings, ...), and where only the mean was matched.
    """
    families, count, assets = len(keys), weights.shape[-1], mean.shape[-1]
    state, growth = period.run(np.repeat(opening.T, count, axis=1), weighted_shocks(period, keys, weights))
    matched, mean_only = match(growth.T.reshape(families, count, assets), mean, covariance, weights)
    return state.T.reshape(families, count, len(state)), matched, mean_only
