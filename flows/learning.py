"""Learn the value function by approximate dynamic programming: rounds of a forward pass and a backward pass.

The result is checked. If it fails, it is learnt again where its own policy goes.
"""

from itertools import count

from branchwise.evaluation.value_check import is_worth_another_round
from branchwise.flows.fan_out import do_shards
from branchwise.store import layout
from branchwise.store.artifact import Artifact
from branchwise.store.folder import Folder
from branchwise.tasks.caching.job import Place
from branchwise.tasks.catalogue import TASKS
from branchwise.tasks.learning import backward_pass, check, forward_pass, value_function
from branchwise.value.rounds import Seen, next_aim
from branchwise.value.settings import Aim


def learning(run: Folder, fan_out: bool, fixed: Aim | None = None) -> Artifact:
    """Done once, however often it is asked for. `fixed` is the CVaR term, where a whole tree has settled it."""
    place = Place.within(run, layout.LEARNING)
    result, risk = value_function.job(place, fixed), place.study.risk
    if done := result.done():
        return done
    wanted = fixed or Aim(risk.cvar_level, risk.cvar_weight)
    passes, checks, values, aim = list[Artifact](), list[Artifact](), None, None
    for number in count(1):
        here = place.inner(layout.round_name(number))
        passes.append(TASKS["pilot"](forward_pass.job(here, values, aim)))
        if not (checks and aim):
            seen = [Seen(**forward.facts) for forward in passes]
            aim, is_last = next_aim(wanted, risk.cvar_floor, seen, fixed is not None)
        values = _backward(backward_pass.Round(here, (passes[-1], passes[0]), aim, is_last), fan_out)
        if is_last:
            checks.append(TASKS["check"](check.job(here, values, aim)))
            if not is_worth_another_round([done.facts["missed"] for done in checks]):
                break
    assert values is not None
    return value_function.keep(result, values, (passes[-1], passes[0]), checks[-1])


def _backward(this: backward_pass.Round, fan_out: bool) -> Artifact:
    dates: list[Artifact] = []
    for t in range(len(this.place.study.horizon.periods), 0, -1):
        later = dates[-1] if dates else None
        shards = do_shards(backward_pass.shard_jobs(this, t, later), fan_out)
        dates.append(TASKS["value"](backward_pass.job(this, t, later, shards)))
    return TASKS["values"](backward_pass.gathering_job(this, dates))
