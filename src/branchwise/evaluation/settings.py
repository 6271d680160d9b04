"""The [evaluation] and [risk] sections of a study."""

from typing import Annotated, ClassVar, Self

from pydantic import Field, model_validator

from branchwise.evaluation.baselines.names import RESERVED
from branchwise.evaluation.baselines.settings import GlidePathForm, OwnRule
from branchwise.inputs.settings import Extended, Settings

USUAL_PATHS, USUAL_BOUND_PATHS = 1000, 500
FORMER_PATHS = 500  # the default up to 0.2.0, whose studies are known by their lack of `bound_paths`
PATHS_PER_SHARD = 500
SHARDS_AT_ONCE = 2  # in the threads of one process. Python itself runs in one at a time, so more would gain little.
Doubt = Annotated[float, Field(ge=0, le=0.1)]


class Evaluation(Extended):
    """How the advice is tested."""

    first_keys: ClassVar = ("paths", "bound_paths", "scenarios", "replications", "shortfall_below")

    paths: int = Field(USUAL_PATHS, ge=0, le=1_000_000)
    """The number of out-of-sample paths on which the policy is simulated. With 0 there is no test."""
    bound_paths: int = Field(USUAL_BOUND_PATHS, ge=1, le=1_000_000)
    """The least number of those paths that the dual bound is worked out on. Each takes three times as long."""
    scenarios: int = Field(36, ge=1, le=10_000)
    """The least size of the tree that is solved at each later decision date of each path."""
    replications: int = Field(0, ge=0, le=999)
    """How often the whole sampling loop is repeated on other seeds."""
    shortfall_below: float | None = None
    """Terminal wealth below this is a shortfall. By default it is the model's target, or else 0."""
    doubt: Doubt | dict[str, Doubt] | None = None
    """The standard error of each expected return: one number, or one per asset. 0.01 is a point a year.

    Each out-of-sample path draws its own errors once, and no strategy sees them. One number leaves out deposits, and
    the bonds that a curve prices.
    """
    glide_path: GlidePathForm = GlidePathForm()
    baselines: dict[str, OwnRule] = Field(default_factory=dict)
    """Mixes and glide paths of your own, by name, such as a consultant's proposal."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.paths == 1:
            raise ValueError("paths cannot be 1, which gives no interval. Give at least 2, or 0 for none.")
        for name in self.baselines:
            if name in RESERVED or not name.strip():
                raise ValueError(f"baselines cannot have the name {name!r}, which is reserved. Choose another.")
        return self


class Risk(Settings):
    """CVaR of terminal wealth: its mean over the worst outcomes. Higher is safer."""

    cvar_level: float = Field(0.95, gt=0, lt=1)
    """The worst outcomes are 1 minus this share."""
    cvar_weight: float = Field(0.0, ge=0)
    """The objective gains this much per unit of CVaR."""
    cvar_floor: float | None = None
    """The least CVaR that is accepted. The weight is raised until the tree's optimum meets it."""
