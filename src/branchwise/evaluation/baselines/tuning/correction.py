"""Correct a search for what the reduced fund leaves out, such as fees, taxes, a turnover limit or a user's penalty.

The model and its reduced form are simulated on the same few paths. Their difference has little noise, so those few
show it. Where it cannot be told from noise, it is taken to be zero.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from branchwise.evaluation.baselines.rule import Rule
from branchwise.evaluation.baselines.rules import simulate_baselines
from branchwise.evaluation.baselines.tuning.search import Search
from branchwise.evaluation.planners import Planner
from branchwise.numerics.arrays import Floats
from branchwise.program import Program
from branchwise.program.subprograms import relaxed
from branchwise.sampling.datagen import Sample

_SHIFT = 0.1  # of the way towards each asset
_SURE = 3.0  # standard errors
_NEGLIGIBLE = 0.02  # basis points a year
_PARTS_OF_THE_WAY = (0, 0.25, 0.5, 0.75, 1)


@dataclass(frozen=True, eq=False)
class Correction:
    planner: Planner
    paths: Sample  # the first of those that the reduced fund has

    @cached_property
    def _program(self) -> Program:
        return relaxed(self.planner.problem.program(self.paths))

    def tilt(self, search: Search, rule: Rule) -> Floats:
        """What the model gains from each asset's weight near this fixed mix, beyond what the reduced fund does."""
        [mix] = rule.mixes
        shifted = np.array([search.limits.nearest(mix + _SHIFT * (alone - mix)) for alone in np.eye(len(mix))])
        gains = self._unseen_gains(search, [rule, *(replace(rule, mixes=other[None]) for other in shifted)])
        return np.linalg.lstsq(shifted - mix, gains[1:], rcond=0.05)[0]

    def best_on_the_way(
        self, search: Search, start: Rule, end: Rule, parts: Sequence[float] = _PARTS_OF_THE_WAY
    ) -> Rule:
        """The best rule between two that have the same rows. The `search` must have no tilt."""
        rules = [replace(end, mixes=start.mixes + part * (end.mixes - start.mixes)) for part in parts]
        merits = np.array([search.fund.mean(rule) for rule in rules]) + self._unseen_gains(search, rules)
        return rules[int(merits.argmax())]

    def _unseen_gains(self, search: Search, rules: Sequence[Rule]) -> Floats:
        """What each rule gains over the first in the model, beyond what it does in the reduced fund."""
        planner, program, fund = self.planner, self._program, search.fund.first_paths(self.paths.tree.scenarios)
        simulated = simulate_baselines(planner.problem, self.paths, program, rules, planner.control, planner)
        weight, differences = fund.cvar[1] if fund.cvar else 0.0, []
        for rule, true in zip(rules, simulated, strict=True):
            reduced = fund.score(rule, with_gradient=False)
            differences.append(
                -program.sign * true.value - reduced.values + weight * (true.wealth[:, -1] - reduced.ends)
            )
        gains = np.array(differences) - differences[0]
        mean, error = gains.mean(axis=1), gains.std(axis=1, ddof=1) / np.sqrt(gains.shape[1])
        is_shown = np.abs(mean) > _SURE * error + _NEGLIGIBLE * search.basis_point
        return mean if is_shown.any() else np.zeros(len(rules))
