"""Find the weight that meets a scheme's risk budget. Each trial is one iteration, in a folder of its own."""

from branchwise.evaluation.weight_search import least_within, next_weight
from branchwise.flows.fan_out import do_shards
from branchwise.flows.iteration import iterated
from branchwise.flows.out_of_sample import value_function_of
from branchwise.models.portfolios.risk_budget import RiskBudget
from branchwise.models.study.resolving import first_tree
from branchwise.store import layout
from branchwise.store.folder import Folder
from branchwise.tasks.caching.job import Place, instance_of
from branchwise.tasks.evaluation import policy_paths
from branchwise.tasks.progress import listener
from branchwise.tasks.runs import risk_budget
from branchwise.tasks.runs.trees import store_tree


def meet_risk_budget(run: Folder, fan_out: bool) -> None:
    """Give the run's study its weight, if it has a budget without one."""
    budget = risk_budget.budget_of(instance_of(run).study)
    if not budget or budget.weight is not None:
        return
    risks, used = [], dict[float, float]()
    while (weight := next_weight(used)) is not None:
        listener().doing(f"risk budget: trying a weight of {weight:g}")
        risks.append(_risks_of(risk_budget.prepare_trial(run, weight), budget, fan_out))
        used[weight] = budget.used_by(risks[-1])
    if (enough := least_within(used)) is None:
        raise risk_budget.out_of_reach(budget, risks)
    risk_budget.adopt(run, enough)


def _risks_of(trial: Folder, budget: RiskBudget, fan_out: bool) -> dict[str, float]:
    place, risks = Place.within(trial, layout.EVALUATION), {}
    store_tree(trial, 1, first_tree(place.study))
    advice = iterated(trial, 1, fan_out)[0].facts
    if budget.funding_fall:
        risks["funding_fall"] = risk_budget.funding_fall(place.instance, advice["first_stage"])
    if budget.contribution_rate:
        shards = do_shards(policy_paths.jobs(place, advice, value_function_of(place, advice, fan_out)), fan_out)
        risks["contribution_rate"] = risk_budget.contribution_rate(place, shards)
    return risks
