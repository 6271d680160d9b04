"""A market and a portfolio model, bound together: from a tree to paths, and from paths to a program."""

from collections.abc import Collection, Hashable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from threading import RLock
from typing import TYPE_CHECKING, cast

import numpy as np

from branchwise.contracts import KnownDebts, Liabilities, Market, Paths, Portfolio, Valuation
from branchwise.errors import InputError, did_you_mean
from branchwise.numerics.arrays import Floats, Mask
from branchwise.program import ByStage, Program, label
from branchwise.program.endings import can_end
from branchwise.program.extensions import component
from branchwise.program.round_trips import Trades, costly_trades, own_matrix
from branchwise.program.subprograms import first_stages
from branchwise.program.tiers import on_pieces
from branchwise.sampling.datagen import Sample, Simulator
from branchwise.sampling.outcomes import period_probabilities
from branchwise.sampling.settings import Draws
from branchwise.solvers.units import natural_units
from branchwise.tree import Tree

if TYPE_CHECKING:
    from branchwise.scengen.template import Template


_ONE_THREAD_IN_A_MODEL = RLock()  # since a user's `coefficients` may keep state of its own
_TRIAL_DRAWS = 128  # that show how the coefficients move
_SAME_UNIT = 4  # doublings within which two columns' natural units are taken to be the same


def simulator_for(market: Market, periods: Sequence[float], seed: int, draws: Draws) -> Simulator:
    """A simulator of the market over `periods`, which are in years."""
    return Simulator(market, [round(years / market.step) for years in periods], seed, draws)


def _rank(values: Floats) -> int:
    """How many of the rows of `values` vary independently of each other."""
    finite = values[np.isfinite(values).all(axis=1)]
    varying = finite[finite.std(axis=1) > 1e-12 * np.abs(finite).max(axis=1)]
    return int((np.linalg.eigvalsh(np.atleast_2d(np.corrcoef(varying))) > 1e-6).sum()) if len(varying) else 0


def _added_to(columns: Mask, matrix: Floats) -> Mask:
    """The `columns`, and all that rows add to them one for one, directly or not. Those must have their unit."""
    is_one = np.abs(matrix) == 1
    while ((linked := columns | is_one[is_one[:, columns].any(axis=1)].any(axis=0)) != columns).any():
        columns = linked
    return columns


@dataclass(frozen=True, eq=False)
class Problem:
    market: Market
    portfolio: Portfolio
    periods: Sequence[float]  # in years

    @property
    def times(self) -> list[float]:
        return np.cumsum([0.0, *self.periods]).tolist()

    def simulator(self, seed: int, draws: Draws) -> Simulator:
        return simulator_for(self.market, self.periods, seed, draws)

    @cached_property
    def outcomes(self) -> list[Floats | None]:
        """The probabilities of each period's discrete outcomes, where it has few enough to list."""
        return [period_probabilities(self.market, round(years / self.market.step)) for years in self.periods]

    @cached_property
    def factors(self) -> int:
        """How many sources of risk a node's children must span, which decides how far a tree has to branch.

        They are the independent ways in which the model's coefficients move in a period, up to the market's shocks.
        """
        simulator = self.simulator(0, Draws(shocks="plain"))
        sample = simulator.sample(Tree.from_branching([_TRIAL_DRAWS, *[1] * (len(self.periods) - 1)]))
        by_node = np.reshape(list(self.coefficients(sample).values()), (-1, len(sample.tree)))
        first = simulator.periods[0]
        shocks = self.market.factors if first.outcomes is None else len(first.outcomes) - 1
        most = max(shocks, first.rank_of_returns, 1)
        return min(_rank(by_node[:, sample.tree.nodes(1)]) or most, most)

    def coefficients(self, sample: Sample) -> Mapping[Hashable, Floats]:
        """The paper's scengen: the coefficient process from the data process."""
        return self._coefficients_on(sample.paths(self.market))

    def _coefficients_on(self, paths: Paths) -> Mapping[Hashable, Floats]:
        with _ONE_THREAD_IN_A_MODEL:
            return self.portfolio.coefficients(paths, self.times)

    def program(self, sample: Sample) -> Program:
        """The program on the sample's tree. A rule on arrival is settled today, and relaxed at later dates."""
        return on_pieces(self._template.program(sample.tree, self.coefficients(sample)))

    def open_stages(self, sample: Sample) -> Program:
        """The program of a tree that may stop before the horizon. It then lacks the last stage, which is all closed."""
        if sample.tree.stages == len(self.times):
            return self.program(sample)
        return first_stages(self.program(sample.continued(len(self.times))), sample.tree.stages - 1)

    def with_owed(self, t: int, state: Floats) -> Floats:
        """The market's `state` (..., states) at date t, and what the fund then owes, if the model can tell."""
        if not self.tells_owed:
            return state
        named = dict(zip(self.market.states, state.reshape(-1, state.shape[-1]).T, strict=True))
        owed = np.broadcast_to(cast(KnownDebts, self.portfolio).owed_in_state(named, self.times, t), state[..., 0].size)
        return np.concatenate([state, owed.reshape(*state.shape[:-1], 1)], axis=-1)

    @property
    def value_states(self) -> int:
        """How many states the value function depends on, beside wealth and the holdings."""
        return len(self.market.states) + len(self.remembered)

    @cached_property
    def tells_owed(self) -> bool:
        """Whether the fund's debts join V's state. A liability is far from linear in rates, and so hard to learn."""
        return isinstance(self.portfolio, KnownDebts) and bool(self.market.states)

    @cached_property
    def goes_by_funding_ratio(self) -> bool:
        """Whether the model says that its rules and costs turn on the funding ratio, so that V should too."""
        return self.tells_owed and not self.remembered and getattr(self.portfolio, "goes_by_funding_ratio", False)

    @cached_property
    def valuation(self) -> Valuation | None:
        """Today's valuation of the liabilities, if the portfolio model has any."""
        return self.portfolio.value_liabilities() if isinstance(self.portfolio, Liabilities) else None

    @cached_property
    def can_end(self) -> bool:
        """Whether the fund may end before the horizon."""
        return can_end(self.trial_program)

    @cached_property
    def has_liability(self) -> bool:
        """Whether the model has a coefficient `liability`, which its `wealth` is then net of."""
        return "liability" in self.coefficients(self._trial)

    @property
    def target(self) -> list[float] | None:
        """The wealth that is aimed for at each stage, if the model says."""
        target = getattr(self.portfolio, "target", None)
        return [float(value) for value in target(self.times)] if callable(target) else None

    @cached_property
    def opening(self) -> dict[str, float] | None:
        """The amounts that are held now, if the model says."""
        opening = getattr(self.portfolio, "opening", None)
        if not callable(opening):
            return None
        held = opening(self.assets)
        return {asset: float(held.get(asset, 0)) for asset in self.assets}

    def liability(self, sample: Sample) -> Floats | None:
        """A pension fund's liability at each node. It is not known at the leaves of a tree that stops early."""
        whole = sample.tree.stages == len(self.times)
        values = self.coefficients(sample if whole else sample.continued(len(self.times))).get("liability")
        if values is None or whole:
            return values
        return np.append(values[: sample.tree.starts[-2]], np.full(sample.tree.scenarios, np.nan))

    def reported(self, sample: Sample) -> dict[str, Floats]:
        """Further figures at each node that the model wants in the tables, by the names of their columns."""
        reported = getattr(self.portfolio, "reported", None)
        if not (callable(reported) and self.valuation):
            return {}
        with _ONE_THREAD_IN_A_MODEL:
            return dict(reported(sample.paths(self.market), self.times))

    @cached_property
    def _trial(self) -> Sample:
        """A small sample, on which the contracts are checked."""
        shape = Tree.from_branching([2, *[1] * (len(self.periods) - 1)])
        return self.simulator(0, Draws(shocks="plain")).sample(shape)

    @cached_property
    def _template(self) -> "Template":
        from branchwise.scengen.starting_values import compile_model  # Pyomo is slow to import

        def build() -> object:
            return self.portfolio.model(self.times, list(self.market.assets))

        return compile_model(build, self._trial.tree, self.coefficients(self._trial))

    @cached_property
    def trial_program(self) -> Program:
        """The program of the trial sample, which shows the model's structure."""
        return self.program(self._trial)

    @cached_property
    def trades(self) -> list[list[Trades]]:
        """The trades of each stage on which a round trip would lose money."""
        dates = range(len(self.periods))
        return [*(costly_trades(self.trial_program, t, self.assets) if self.is_fund else [] for t in dates), []]

    @cached_property
    def assets(self) -> list[str]:
        """The market's assets that the model holds. One that is no fund has none."""
        first, last = self.trial_program.stages[0].columns, self.trial_program.stages[-1].columns
        has_wealth = label("wealth", len(self.periods)) in last
        return [asset for asset in self.market.assets if has_wealth and label("hold", 0, asset) in first]

    @property
    def is_fund(self) -> bool:
        """Whether the model has `hold` and `wealth`. A value function, a mix and baselines need both."""
        return bool(self.assets)

    def measures_wealth_on_arrival(self, t: int) -> bool:
        """Whether a row fixes `wealth[t]` before any decision of that date."""
        stage, name = self.trial_program.stages[t], label("wealth", t)
        equations = own_matrix(self.trial_program, t)[stage.row_lower.base == stage.row_upper.base] != 0
        return bool((equations[equations.sum(axis=1) == 1] & np.isin(stage.columns, name)).any())

    @cached_property
    def held(self) -> list[int]:
        """Where the model's assets stand among the market's."""
        return [list(self.market.assets).index(asset) for asset in self.assets]

    @property
    def limits(self) -> Collection[str]:
        return getattr(self.portfolio, "limits", ())

    @cached_property
    def as_money(self) -> list[Floats]:
        """What one of each stage's columns counts as beside the holdings: 1 for money, and more for a ratio.

        Natural units may drift from stage to stage, so each is compared with its own holdings.
        """
        program, by_stage = self.trial_program, []
        if not self.is_fund:
            return [np.ones(len(stage.columns)) for stage in program.stages]
        for t, unit in enumerate(natural_units(program).column):
            is_held = np.array([name.startswith("hold[") for name in program.stages[t].columns], bool)
            if is_held.any():
                money = np.exp(np.log(unit[is_held]).mean())
            is_money = _added_to(is_held, own_matrix(program, t)) | (np.abs(np.log2(money / unit)) < _SAME_UNIT)
            by_stage.append(np.where(is_money, 1, money / unit))
        return by_stage

    def holdings(self, program: Program, x: ByStage, stage: int) -> Floats:
        """The amounts that are held at a stage, as (nodes, assets)."""
        return program.values_of(x, stage, [label("hold", stage, asset) for asset in self.assets])

    def wealth(self, program: Program, x: ByStage, stage: int, named_for: int | None = None) -> Floats:
        """The model's own `wealth`, or where it has none, the sum of the holdings.

        In a program that was restarted, `stage` holds the columns of the model's stage `named_for`.
        """
        t = stage if named_for is None else named_for
        if label("wealth", t) in program.stages[stage].columns:
            return program.values_of(x, stage, [label("wealth", t)])[:, 0]
        return program.values_of(x, stage, [label("hold", t, asset) for asset in self.assets]).sum(axis=1)

    def arrived(self, program: Program, paths: Sample, x: ByStage, stage: int) -> Floats:
        """What the holdings of the stage before have grown to in all, on single paths."""
        return self.arrived_holdings(program, paths, x, stage).sum(axis=1)

    def arrived_holdings(self, program: Program, paths: Sample, x: ByStage, stage: int) -> Floats:
        """What each holding of the stage before has grown to. The `program` may have each of the `paths` repeated."""
        held, growth = self.holdings(program, x, stage - 1), paths.growth[paths.tree.nodes(stage)][:, self.held]
        return held * np.repeat(growth, len(held) // len(growth), axis=0)

    def warned(self, program: Program, x: ByStage, ended: Mask | None = None) -> dict[str, Mask]:
        """Each of the model's warnings, with the scenarios that set it off before they have `ended`."""
        tree, last, by_warning = program.tree, program.tree.stages - 1, {}
        amounts = [self.holdings(program, x, 0).sum(axis=1)] if self.is_fund else x
        dust = 1e-6 * max(np.abs(values).max(initial=0) for values in amounts)
        for name, warning in getattr(self.portfolio, "alarms", {}).items():
            by_warning[warning] = np.zeros(tree.scenarios, bool)
            for t, stage in enumerate(program.stages):
                chosen = np.flatnonzero([component(c) == name for c in stage.columns[: len(self.as_money[t])]])
                values = x[t][:, chosen] * self.as_money[t][chosen]
                is_set_off = (values > dust).any(axis=1)[tree.ancestors(last, t)]
                by_warning[warning] |= is_set_off if ended is None else is_set_off & ~ended[t]
        return by_warning

    def warnings(self, program: Program, x: ByStage) -> list[str]:
        leaves = program.tree.probability[program.tree.nodes(program.tree.stages - 1)]
        return [
            f"In {leaves @ at:.2%} of scenarios {warning}."
            for warning, at in self.warned(program, x).items()
            if at.any()
        ]

    def check(self) -> Program:
        """Refuse a market or a model that breaks its contract, or a pair that does not fit. Gives a trial program."""
        self._check_market()
        supplied = [*self.market.assets, *self.market.states]
        for need in getattr(self.portfolio, "needs", ()):
            if need not in supplied:
                raise InputError(
                    f"The portfolio model needs {need}, which the market does not supply. It supplies: "
                    f"{', '.join(supplied)}. Choose another market.{did_you_mean(need, supplied)}"
                )
        program, last = self.trial_program, len(self.periods)
        self._check_coefficients()
        self._check_valuation()
        for t, asset in product(range(last), self.assets):
            if (name := label("hold", t, asset)) not in program.stages[t].columns:
                raise InputError(f"The portfolio model holds {asset} today, but has no variable {name}. Add it.")
        return program

    def _check_market(self) -> None:
        market, paths = self.market, 7
        for years in self.periods:
            if abs(years / market.step - round(years / market.step)) > 1e-3 or years < market.step / 2:
                raise InputError(
                    f"horizon.periods has {years:g} years, but the market moves in steps of {market.step:.4g}. "
                    "Make each period a whole number of steps."
                )
        start = np.asarray(market.start(), dtype=float)
        if start.shape != (len(market.states),):
            raise InputError(f"The market's start() has shape {start.shape}. Give one number for each of its states.")
        advanced = market.advance(np.repeat(start[:, None], paths, axis=1), np.zeros((market.factors, paths)))
        wanted = [(len(market.states), paths), (len(market.assets), paths)]
        if (shapes := [np.shape(array) for array in advanced]) != wanted:
            raise InputError(f"The market's advance() gave shapes {shapes}. For {paths} paths they must be {wanted}.")

    def _check_valuation(self) -> None:
        if not self.valuation:
            return
        liability, stated = self.liability(self._trial), self.valuation.present_value
        if liability is None:
            raise InputError(
                "The portfolio model has value_liabilities(), but no coefficient called liability. Add it."
            )
        if not np.isclose(liability[0], stated, rtol=1e-6):
            raise InputError(
                f"The portfolio model's value_liabilities() gives {stated:,.8g}, but its coefficient liability is "
                f"{liability[0]:,.8g} today. Make them agree."
            )

    def _with_changed(self, stages: Mask) -> Mapping[Hashable, Floats]:
        """The trial's coefficients, with other market data at the nodes of `stages`."""
        paths, factor = self._trial.paths(self.market), np.where(stages, 1.01, 1)
        growth, state = ({k: v * factor for k, v in data.items()} for data in (paths.growth, paths.state))
        return self._coefficients_on(Paths(paths.tree, growth, state))

    @cached_property
    def remembered(self) -> list[Hashable]:
        """The coefficients of bounds and costs that depend on earlier periods, and not on their own node alone."""
        stage, original, dependent = self._trial.tree.stage, self.coefficients(self._trial), set()
        for t in range(1, len(self.periods)):
            changed = self._with_changed(stage == t)
            dependent |= {k for k in changed if not np.array_equal(changed[k][stage > t], original[k][stage > t], True)}
        return sorted(dependent & self._template.outside_the_matrix(), key=str)

    def _check_coefficients(self) -> None:
        """Changing a stage's market data must leave earlier stages' coefficients as they were."""
        stage, original = self._trial.tree.stage, self.coefficients(self._trial)
        for t in range(1, len(self.times)):
            for key, values in self._with_changed(stage >= t).items():
                if not np.array_equal(values[stage < t], original[key][stage < t], equal_nan=True):
                    raise InputError(
                        f"Coefficient {key} depends on stage {t} before that stage is reached. A decision "
                        "cannot see the future: use only a node and its ancestors."
                    )
