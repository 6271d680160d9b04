"""Lines 3 to 5 of Table I, which the step `evpi` ends with: choose what is done at every node of a solved tree."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from branchwise.evpi.alternatives import differences, with_alternatives
from branchwise.evpi.marginal import marginal_score
from branchwise.evpi.matched_error import child_errors
from branchwise.evpi.nodal import NodalEVPI
from branchwise.evpi.other_roots import OtherRoots, values_in_children
from branchwise.evpi.probing import Prober
from branchwise.evpi.single_path import error_of_mean_path
from branchwise.evpi.subtree_probing import SubtreeProber
from branchwise.models.study.instance import Instance
from branchwise.numerics.arrays import Floats
from branchwise.program import Program, label
from branchwise.program.extensions import with_cvar
from branchwise.sampling import refine
from branchwise.sampling.datagen import Sample
from branchwise.sampling.growth import Growth
from branchwise.sampling.regrowing import Plan
from branchwise.sampling.shapes import least_batch
from branchwise.sampling.steering import steer
from branchwise.solvers.solution import Solution
from branchwise.value.function import ValueFunction

_ROUNDING = 1e-7  # of the objective's size


@dataclass(frozen=True, eq=False)
class Solved:
    sample: Sample
    program: Program
    solution: Solution
    nodal: NodalEVPI


def choose_actions(
    instance: Instance,
    solved: Solved,
    values: Mapping[int, ValueFunction] | None = None,
    may_probe_subtrees: bool = True,
) -> tuple[Plan, Floats | None]:
    """The plan, and for a tree with closed nodes, which needs the `values`, each node's criterion on other draws."""
    tree, sampling, problem = solved.program.tree, instance.study.sampling, instance.problem
    scores, shape = _scores(instance, solved), instance.branching
    if instance.has_every_outcome(tree):
        return refine.no_change(tree, shape), None
    growth = Growth(sampling, shape + [1] * (len(problem.periods) - len(shape)), problem.factors, instance.weighting)
    if values and sampling.criterion != "uniform":
        return _with_closed_nodes(instance, solved, values, scores, growth)
    if sampling.collapse != "value" and not sampling.ranks_by_criterion:
        scores = _with_risk_at_stake(instance, solved, scores)
    if may_probe_subtrees and _errors_can_steer(solved.program, scores, growth):
        return _to_the_horizon(instance, solved, scores, growth), None
    return refine.plan(tree, scores, sampling, shape, problem.factors, instance.weighting.outcomes_by_node(tree)), None


def _with_risk_at_stake(instance: Instance, solved: Solved, scores: refine.Scores) -> refine.Scores:
    """A node below the root is not near zero if a single path would misjudge its value."""
    tree = solved.program.tree
    zero = refine.near_zero(scores, instance.study.sampling)
    is_low = (scores.whole <= zero) & (tree.children > 1) & (tree.stage > 0)
    at_stake = error_of_mean_path(solved.program, solved.solution, is_low, instance.control())
    return replace(scores, whole=np.maximum(scores.whole, at_stake))


def _errors_can_steer(program: Program, scores: refine.Scores, growth: Growth) -> bool:
    """Not while the root has no EVPI, or while single paths could still be made to branch. Table I sees to those."""
    tree, sampling = program.tree, growth.sampling
    if sampling.criterion == "uniform" or sampling.ranks_by_criterion or program.has_integers:
        return False
    cases = refine.cases_of(tree, scores, sampling)
    can_test = cases.untested.any() and tree.scenarios * least_batch(growth.factors) <= growth.budget
    return bool(scores.whole[0] > refine.near_zero(scores, sampling) and growth.can_act(tree) and not can_test)


def root_errors(instance: Instance, sample: Sample, values: Floats) -> Floats:
    """The standard error that each of the root's children has in `values` (children, outputs)."""
    tree, is_matched = sample.tree, instance.study.sampling.shocks == "matched"
    is_ordered = is_matched and instance.problem.market.factors == 1 and not tree.batch[tree.nodes(1)].any()
    degree = (3 if instance.study.sampling.points == "balanced" else 2) * is_matched
    return child_errors(sample, values, degree, instance.simulator.periods[0].directions.shape[1], is_ordered)


def other_roots(instance: Instance, program: Program, values: Mapping[int, ValueFunction]) -> OtherRoots:
    simulator = instance.problem.simulator(instance.seed_for("other roots"), instance.study.sampling.draws)
    return OtherRoots(instance.problem, program, values[1], simulator, instance.weighting)


def _scores(instance: Instance, solved: Solved) -> refine.Scores:
    """Multipliers also price moves that the constraints forbid, so a marginal score is zero wherever EVPI is."""
    program, nodal, sampling = solved.program, solved.nodal, instance.study.sampling
    size = float(program.tree.probability @ np.abs(program.node_costs(solved.solution.x)))
    by_evpi = refine.Scores(nodal.evpi, nodal.share, _ROUNDING * size)
    if sampling.criterion != "marginal":
        return by_evpi
    matters = nodal.evpi > refine.near_zero(by_evpi, sampling)
    share = matters * marginal_score(program, solved.solution)
    return replace(by_evpi, whole=matters * program.tree.accumulate(share), share=share)


def _with_closed_nodes(
    instance: Instance, solved: Solved, values: Mapping[int, ValueFunction], scores: refine.Scores, growth: Growth
) -> tuple[Plan, Floats]:
    sample, program, solution, control = solved.sample, solved.program, solved.solution, instance.control()
    closed = instance.closed(sample.tree)
    prober = Prober(instance.problem, sample, program, solution, closed, values, instance.sampler("probing"), control)
    probed = prober.scores(growth.sampling.criterion == "marginal")
    if not growth.can_act(sample.tree):
        return refine.no_change(sample.tree, growth.shape[: sample.tree.stages - 1]), probed
    todays = with_alternatives(program, solution, control)
    if growth.is_sliced:
        gains = differences(values_in_children(instance.problem, program, values[1], todays, sample))
        of_root = root_errors(instance, sample, gains)
    else:
        of_root = np.full(sample.tree.children[0], other_roots(instance, program, values).error_of_gains(todays))
    return steer(sample.tree, closed, scores, probed, prober.errors(todays, probed, of_root, growth), growth), probed


def _to_the_horizon(instance: Instance, solved: Solved, scores: refine.Scores, growth: Growth) -> Plan:
    sample, program, problem, control = solved.sample, solved.program, instance.problem, instance.control()
    level, weight = instance.study.risk.cvar_level, _cvar_weight(program)

    def generate(probes: Sample) -> Program:
        return with_cvar(problem.program(probes), level, weight) if weight else problem.program(probes)

    simulator = problem.simulator(instance.seed_for("probing"), growth.sampling.draws)
    prober = SubtreeProber(sample, program, simulator, generate, control)
    policies = prober.policies(solved.solution, with_alternatives(program, solved.solution, control))
    errors = prober.errors(policies, scores.share, root_errors(instance, sample, prober.of_root(policies)), growth)
    return steer(sample.tree, instance.closed(sample.tree), scores, None, errors, growth)


def _cvar_weight(program: Program) -> float:
    """The weight that the program puts on CVaR, which a floor may have raised. It is what the threshold earns."""
    today, threshold = program.stages[0], label("cvar_threshold", 0)
    return abs(float(today.cost.base[today.columns.index(threshold)])) if threshold in today.columns else 0.0
