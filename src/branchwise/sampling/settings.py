"""The [sampling] section of a study."""

from typing import Literal

from pydantic import Field

from branchwise.inputs.settings import Settings

DEFAULT_BUDGET = 4_000
INTEGER_BUDGET = 250  # for a model with integer decisions whose nodes are closed
TOLERANCE, STAGE_WEIGHT = 0.01, 0.02


class Draws(Settings):
    """How the market is sampled at a node. Nothing else in this section changes a node's draws."""

    shocks: Literal["matched", "plain"] = "matched"
    """`matched` gives siblings the market's mean and covariance of period returns, and `plain` draws each alone."""
    points: Literal["balanced", "sobol", "antithetic", "random", "tails"] = "balanced"
    """How matched siblings are spread. `balanced` corrects Sobol points' moments, and `tails` has unequal chances."""
    redraws: int = Field(8, ge=0, le=100)
    """The most attempts to redraw matched siblings that allow arbitrage."""
    collapse: Literal["value", "mean", "sample"] = "value"
    """What follows where the tree stops branching: the `value` function, the `mean` path, or the paper's one `sample`.
    """
    generator: Literal["splitmix", "park-miller"] = "splitmix"
    """The source of uniform numbers."""
    normals: Literal["inverse", "polar"] = "inverse"
    """How normal numbers are made: by the `inverse` distribution function, or by Marsaglia's `polar` method."""


class Sampling(Draws):
    """How the tree is sampled and regrown, and when to stop."""

    iterations: int = Field(8, ge=1, le=999)
    """The most iterations, which is the paper's J."""
    max_scenarios: int | None = Field(None, ge=1, le=5_000_000)
    """The scenario budget, which also sets the effort of learning.

    By default it is 4,000, or 250 with integer decisions, or the first tree's size if that is larger.
    """
    criterion: Literal["evpi", "marginal", "uniform"] = "evpi"
    """What steers growth: nodal `evpi`, `marginal` EVPI from the duals, or nothing, for a `uniform` tree."""
    score: Literal["share", "whole"] = "share"
    """Whether a node is ranked by its own `share` of the criterion, or by the `whole` of it with its descendants'.

    In a tree that runs to the horizon, `whole` ranks nodes by the criterion alone, and not by their measured errors.
    """
    growth: float = Field(1.5, gt=1)
    """Where no node is closed, scenarios grow by about this factor in an iteration. A root's batch may exceed it."""
    redraw_root_below: int | None = Field(None, ge=0)
    """A root with fewer children grows by drawing a new tree.

    By default this is 32, or 0 with plain shocks. In a market with one factor, a matched root is always drawn anew.
    """
    stage_weight: float = Field(STAGE_WEIGHT, gt=0, le=1)
    """Where nodes are ranked by the criterion alone, a score is multiplied by this for each stage that it lies ahead.

    Less favours today's decision. With another value than the default, a tree that runs to the horizon is ranked so.
    """
    near_zero: float = Field(1e-3, ge=0, lt=1)
    """A node's criterion is near zero below this fraction of the root's."""
    tolerance: float = Field(TOLERANCE, ge=0)
    """Root EVPI is stable when it moves by less than this fraction, or from 0.01 up, by noise of up to 3%.

    Today's advice must also move by less than 2 points, or than twice this.
    """
    patience: int = Field(2, ge=1)
    """The iterations in a row for which it must be stable."""
    evpi_paths: int | None = Field(None, ge=2)
    """The number of a node's scenarios from which its EVPI is estimated. By default all are solved."""

    @property
    def ranks_by_criterion(self) -> bool:
        """Whether a tree that runs to the horizon grows as in the paper, without measuring its errors."""
        return self.shocks == "plain" or self.score == "whole" or self.stage_weight != STAGE_WEIGHT

    @property
    def draws(self) -> Draws:
        return Draws(**{key: getattr(self, key) for key in Draws.model_fields})
