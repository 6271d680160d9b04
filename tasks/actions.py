"""Lines 3 to 5 of Table I, which the step `evpi` ends with: choose what is done at every node of a solved tree."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from branchwise.evpi.alternatives import with_alternatives
from branchwise.evpi.marginal import marginal_score
from branchwise.evpi.matched_error import child_errors
from branchwise.evpi.nodal import NodalEVPI
from branchwise.evpi.probing import Prober
from branchwise.evpi.subtree_probing import SubtreeProber
from branchwise.models.study.instance import Instance
from branchwise.numerics.arrays import Floats
from branchwise.numerics.threads import map_threads
from branchwise.program import Program, label
from branchwise.program.extensions import with_cvar
from branchwise.sampling import refine
from branchwise.sampling.datagen import Sample
from branchwise.sampling.regrowing import Plan
from branchwise.sampling.steering import Growth, steer
from branchwise.solvers.solution import Solution
from branchwise.tree import Tree
from branchwise.tree.keys import derive
from branchwise.value.function import ValueFunction

_OTHER_ROOTS, _WIDEST_ROOT = 10, 256
_ROUNDING = 1e-7  # of the objective's size


@dataclass(frozen=True, eq=False)
class Solved:
    sample: Sample
    program: Program
    solution: Solution
    nodal: NodalEVPI


def choose_actions(
    instance: Instance, solved: Solved, values: Mapping[int, ValueFunction] | None = None
) -> tuple[Plan, Floats | None]:
    """The plan, and for a tree with closed nodes, which needs the `values`, each node's criterion on other draws."""
    tree, sampling, problem = solved.program.tree, instance.study.sampling, instance.problem
    scores, shape = _scores(instance, solved), instance.branching
    if instance.has_every_outcome(tree):
        return refine.no_change(tree, shape), None
    growth = Growth(sampling, shape + [1] * (len(problem.periods) - len(shape)), problem.factors, instance.weighting)
    if values and sampling.criterion != "uniform":
        return _with_closed_nodes(instance, solved, values, scores, growth)
    is_measurable = sampling.criterion != "uniform" and not (sampling.ranks_by_criterion or solved.program.has_integers)
    if is_measurable and growth.can_act(tree) and refine.cases_of(tree, scores, sampling).branch[0]:
        return _to_the_horizon(instance, solved, scores, growth), None
    return refine.plan(tree, scores, sampling, shape, problem.factors), None


def root_errors(instance: Instance, sample: Sample, values: Floats) -> Floats:
    """The standard error that each of the root's children has in `values` (children, outputs)."""
    tree, is_matched = sample.tree, instance.study.sampling.shocks == "matched"
    is_ordered = is_matched and instance.problem.market.factors == 1 and not tree.batch[tree.nodes(1)].any()
    degree = (3 if instance.study.sampling.points == "balanced" else 2) * is_matched
    return child_errors(sample, values, degree, instance.simulator.periods[0].directions.shape[1], is_ordered)


def _scores(instance: Instance, solved: Solved) -> refine.Scores:
    """Multipliers price moves that the constraints forbid too, so no marginal score is above the node's EVPI."""
    program, nodal = solved.program, solved.nodal
    whole, share = nodal.evpi, nodal.share
    if instance.study.sampling.criterion == "marginal":
        share = np.fmin(marginal_score(program, solved.solution), nodal.evpi)
        whole = np.fmin(program.tree.accumulate(share), nodal.evpi)
    size = float(program.tree.probability @ np.abs(program.node_costs(solved.solution.x)))
    return refine.Scores(whole, share, _ROUNDING * size)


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
        of_root = root_errors(instance, sample, prober.of_root(todays, sample))
    else:
        of_root = np.full(sample.tree.children[0], _error_on_other_roots(instance, prober, todays))
    return steer(sample.tree, closed, scores, probed, prober.errors(todays, probed, of_root, growth), growth), probed


def _error_on_other_roots(instance: Instance, prober: Prober, todays: Floats) -> float:
    """The standard error of one of the root's children, from how V's verdict varies over other first periods."""
    shape = instance.weighting.applied(Tree.from_branching([min(prober.sample.tree.children[0], _WIDEST_ROOT)]))
    keys = (derive(shape.key, instance.seed_for("probing"), number) for number in range(_OTHER_ROOTS))
    roots = map_threads(instance.simulator.sample, (replace(shape, key=key) for key in keys))
    gains = np.array([shape.probability[1:] @ prober.of_root(todays, root) for root in roots])
    return float(np.sqrt(gains.var(axis=0, ddof=1).mean() / (shape.probability[1:] ** 2).sum()))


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
