"""The control variate: how much of a path's outcome was luck.

At each step, luck is V where the fund arrived, less its mean over where it might have. That has mean zero whatever
V is, since the draws for the mean are unbiased, and independent of the decision and of the path.
"""

from collections.abc import Iterable, Iterator, Mapping

import numpy as np

from branchwise.evaluation.following import Followed
from branchwise.numerics.arrays import Floats
from branchwise.sampling.datagen import Sample
from branchwise.sampling.outlook import Outlook
from branchwise.scengen.problem import Problem
from branchwise.value.function import Prospect, ValueFunction
from branchwise.value.memory import known_at, remembering


def prospects(
    problem: Problem, paths: Sample, values: Mapping[int, ValueFunction], outlook: Outlook, pairs: int
) -> Iterator[Prospect]:
    """For each period: V in what happened, which is the first outcome, and in what might have."""
    tree = paths.tree
    for t in range(tree.stages - 1):
        now, then = tree.nodes(t), tree.nodes(t + 1)
        others = outlook.unbiased(t, paths.state[now], tree.key[now], pairs)
        others = remembering(problem, paths, t, np.arange(tree.width(t)), others)
        state = np.concatenate([known_at(problem, paths, t + 1)[:, None], others.state], axis=1)
        yield values[t + 1].given(state, np.concatenate([paths.growth[then, None], others.growth], axis=1))


def luck(periods: Iterable[Prospect], followed: Followed) -> Floats:
    """Per path, in the objective's sense."""
    return sum((step_luck(t, prospect, followed) for t, prospect in enumerate(periods)), np.zeros(len(followed.value)))


def step_luck(t: int, prospect: Prospect, followed: Followed) -> Floats:
    """Of the period after date t. The paths may have been followed several times over."""
    position = prospect.valuation.position(followed.program, followed.x, t)
    value = prospect.value(position.reshape(-1, len(prospect.growth), position.shape[1]).swapaxes(0, 1))
    return -followed.program.sign * (value[..., 0] - value[..., 1:].mean(axis=-1)).T.ravel()
