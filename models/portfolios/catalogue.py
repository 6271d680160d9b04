"""The built-in portfolio models by name."""

from branchwise.models.portfolios.calm import Calm
from branchwise.models.portfolios.frc import Frc
from branchwise.models.portfolios.fund import Fund
from branchwise.models.portfolios.pension import Pension

PORTFOLIOS: dict[str, type[Fund]] = {"frc": Frc, "calm": Calm, "pension": Pension}
