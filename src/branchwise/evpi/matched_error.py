"""The sampling error of a mean over the root's children, when those are matched.

Matching makes the mean of any quadratic exact, and with one factor the children's order leaves little of any smooth
function. So a child's error is only what neither a quadratic nor its neighbours would have foretold.
"""

import math
from collections.abc import Iterator
from itertools import combinations_with_replacement

import numpy as np

from branchwise.numerics.arrays import Floats
from branchwise.sampling.datagen import Sample

_POINTS_PER_TERM, _MOST_TERMS = 1.5, 400


def child_errors(sample: Sample, values: Floats, degree: int, directions: int, is_ordered: bool) -> Floats:
    """The standard error of each of the root's children, from their `values` (children, outputs).

    Their moments are matched up to this `degree`, in so many `directions`.
    That of the mean is the root of the summed squares of these, each times its child's probability.
    """
    nodes = sample.tree.nodes(1)
    chance = sample.tree.probability[nodes]
    if len(chance) < 2:
        return np.zeros(len(chance))
    misses = [(values - chance @ values) * np.sqrt(len(chance) / (len(chance) - 1))]
    for matched in (sample.growth[nodes], np.hstack([sample.growth[nodes], sample.state[nodes]])):
        designs = _polynomials(_components(matched)[:, :directions], degree)
        misses += [_unforeseen(design, values, chance) for design in designs]
    if is_ordered and len(chance) > 3:
        misses += [_beyond_neighbours(miss) for miss in misses]
    return min((np.sqrt((miss**2).mean(axis=1)) for miss in misses), key=lambda errors: error_of_mean(chance, errors))


def error_of_mean(chance: Floats, errors: Floats) -> float:
    return float(np.linalg.norm(chance * errors))


def _polynomials(risks: Floats, degree: int) -> Iterator[Floats]:
    """The terms of a polynomial of each degree in turn, for as long as there are children enough to fit them."""
    terms = [np.ones(len(risks))]
    for power in range(1, degree + 1):
        count = math.comb(risks.shape[1] + power, power)
        if count > min(len(risks) / _POINTS_PER_TERM, _MOST_TERMS):
            return
        terms += [np.prod(factors, axis=0) for factors in combinations_with_replacement(risks.T, power)]
        yield np.column_stack(terms)


def _components(values: Floats) -> Floats:
    if not values.size:
        return values
    deviation = values.std(axis=0)
    scaled = (values - values.mean(axis=0)) / np.where(
        deviation > 1e-10 * np.abs(values).max(axis=0), deviation, np.inf
    )
    components, sizes, _ = np.linalg.svd(scaled, full_matrices=False)
    return np.sqrt(len(values)) * components[:, sizes > 1e-3 * sizes.max(initial=0)]


def _unforeseen(design: Floats, values: Floats, chance: Floats) -> Floats:
    """The residuals of a weighted fit, each enlarged by the part of its error that the fit took up."""
    root = np.sqrt(chance)[:, None]
    basis, _ = np.linalg.qr(root * design)
    residuals = values - basis @ (basis.T @ (root * values)) / root
    return residuals / np.sqrt(np.maximum(1 - (basis**2).sum(axis=1, keepdims=True), 1e-3))


def _beyond_neighbours(values: Floats) -> Floats:
    return np.pad(np.diff(values, 2, axis=0), [(1, 1), (0, 0)], "edge") / np.sqrt(6)
