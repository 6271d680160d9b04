"""Long-term portfolio allocation by multistage stochastic programming and EVPI sampling.

The names here are the public API. Each is imported when it is first used, so that the command line starts
quickly and Prefect is loaded only by a run that uses it.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from branchwise.version import __version__ as __version__

_HOMES = {
    "Addition": "contracts",
    "Analysis": "analysis",
    "Assumptions": "models.objects.markets",
    "BinomialMarket": "models.objects.markets",
    "BranchwiseError": "errors",
    "BrennanSchwartzMarket": "models.objects.markets",
    "CalmFund": "models.objects.funds",
    "Control": "solvers.solution",
    "Fit": "models.markets.fit",
    "FrcFund": "models.objects.funds",
    "InflationProcess": "contracts",
    "InputError": "errors",
    "KnownDebts": "contracts",
    "Liabilities": "contracts",
    "LognormalMarket": "models.objects.markets",
    "Market": "contracts",
    "NeedsMarket": "contracts",
    "NodalEVPI": "evpi.nodal",
    "Paths": "contracts",
    "PensionFund": "models.objects.funds",
    "Portfolio": "contracts",
    "PricesRisk": "contracts",
    "Program": "program",
    "RealTermStructure": "contracts",
    "RiskFactors": "contracts",
    "RollsForward": "contracts",
    "RunError": "errors",
    "SmpsProblem": "smps.reader",
    "Solution": "solvers.solution",
    "SolveError": "errors",
    "StatedMoments": "contracts",
    "StoredRun": "runs",
    "Study": "models.study",
    "TermStructure": "contracts",
    "Tree": "tree",
    "Valuation": "contracts",
    "VarMarket": "models.objects.markets",
    "WilkieMarket": "models.objects.markets",
    "backtest": "flows.questions.asking",
    "calibrate": "models.objects.calibrating",
    "check": "flows.checking",
    "compare": "flows.questions.asking",
    "explain": "flows.questions.asking",
    "frontier": "flows.questions.asking",
    "load_study": "models.study.loading",
    "nodal_evpi": "evpi.nodal",
    "open_run": "runs",
    "read_smps": "smps.reader",
    "run": "flows.launch",
    "sample_smps": "analysis.sampled.sampling",
    "solve": "solvers.dispatch",
    "solve_smps": "analysis",
    "stress": "flows.questions.asking",
    "write_smps": "smps.writer",
}
__all__ = [
    "Addition",
    "Analysis",
    "Assumptions",
    "BinomialMarket",
    "BranchwiseError",
    "BrennanSchwartzMarket",
    "CalmFund",
    "Control",
    "Fit",
    "FrcFund",
    "InflationProcess",
    "InputError",
    "KnownDebts",
    "Liabilities",
    "LognormalMarket",
    "Market",
    "NeedsMarket",
    "NodalEVPI",
    "Paths",
    "PensionFund",
    "Portfolio",
    "PricesRisk",
    "Program",
    "RealTermStructure",
    "RiskFactors",
    "RollsForward",
    "RunError",
    "SmpsProblem",
    "Solution",
    "SolveError",
    "StatedMoments",
    "StoredRun",
    "Study",
    "TermStructure",
    "Tree",
    "Valuation",
    "VarMarket",
    "WilkieMarket",
    "backtest",
    "calibrate",
    "check",
    "compare",
    "explain",
    "frontier",
    "load_study",
    "nodal_evpi",
    "open_run",
    "read_smps",
    "run",
    "sample_smps",
    "solve",
    "solve_smps",
    "stress",
    "write_smps",
]

if TYPE_CHECKING:
    from branchwise.analysis import Analysis, solve_smps
    from branchwise.analysis.sampled.sampling import sample_smps
    from branchwise.contracts import (
        Addition,
        InflationProcess,
        KnownDebts,
        Liabilities,
        Market,
        NeedsMarket,
        Paths,
        Portfolio,
        PricesRisk,
        RealTermStructure,
        RiskFactors,
        RollsForward,
        StatedMoments,
        TermStructure,
        Valuation,
    )
    from branchwise.errors import BranchwiseError, InputError, RunError, SolveError
    from branchwise.evpi.nodal import NodalEVPI, nodal_evpi
    from branchwise.flows.checking import check
    from branchwise.flows.launch import run
    from branchwise.flows.questions.asking import backtest, compare, explain, frontier, stress
    from branchwise.models.markets.fit import Fit
    from branchwise.models.objects.calibrating import calibrate
    from branchwise.models.objects.funds import CalmFund, FrcFund, PensionFund
    from branchwise.models.objects.markets import (
        Assumptions,
        BinomialMarket,
        BrennanSchwartzMarket,
        LognormalMarket,
        VarMarket,
        WilkieMarket,
    )
    from branchwise.models.study import Study
    from branchwise.models.study.loading import load_study
    from branchwise.program import Program
    from branchwise.runs import StoredRun, open_run
    from branchwise.smps.reader import SmpsProblem, read_smps
    from branchwise.smps.writer import write_smps
    from branchwise.solvers.dispatch import solve
    from branchwise.solvers.solution import Control, Solution
    from branchwise.tree import Tree
else:

    def __getattr__(name: str) -> Any:
        if name not in _HOMES:
            raise AttributeError(f"module 'branchwise' has no attribute {name!r}")
        return getattr(import_module(f"branchwise.{_HOMES[name]}"), name)

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]
