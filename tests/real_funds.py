"""Two real pension funds as studies of their published files. Limits, preferences and volatilities are invented."""

from branchwise import Study, load_study


def uss(folder, flows="nominal"):
    """The Universities Superannuation Scheme at 31 March 2020. Its real flows have no year's accrual."""
    stated = load_study(folder / "uss/study.toml").market.parameters
    market = {key: stated[key] for key in ("assets", "mean", "volatility", "correlation")}
    market["curve"] = {"volatility": [0.006, 0.006], "correlation_with": stated["curve"]["correlation_with"]}
    market |= {"inflation": {"volatility": 0.01, "persistence": 0.5}, "wages": {}, "longevity": {}}
    market["bonds"] = {"LDI liability proxy": {"duration": 24, "linked": True, "leverage": 1.7}}
    fund = {
        "model": "pension",
        "holdings": str(folder / "uss/holdings.csv"),
        "liabilities": str(folder / f"uss/cash_flows_{flows}.csv"),
        "pensions": {"accrued at": {"index": "prices"}},
        "discount_spread": 0.01565,
        "bases": {"self_sufficiency": {"discount_spread": 0.005}, "buyout": {"discount_spread": -0.005}},
        "payroll": 8962e6,
        "funding_policy": {"years": 18, "growth": 0.03, "payroll_cap": 0.2},
        "risk_budget": {"funding_fall": 0.1},
        "max_weight": {"Equities": 0.6, "Property": 0.1},
        "illiquid": {"Property": 0.02},
        "collateral": {},
    }
    if flows == "nominal":
        projected = {"projected_inflation": "market"}
        fund["pensions"] = {"accrued at": projected, "to be accrued": projected | {"accrual_years": 18}}
        fund["normal_cost"] = 0.307
    return Study(
        name="uss",
        horizon={"periods": [1] * 18},
        market={"model": "assumptions", "history": [str(folder / "uss/forward_rates.csv")], "parameters": market},
        portfolio=fund,
        files={"valuation_date": "2020-03-31" if flows == "nominal" else "2020-12-31"},
        sampling={"max_scenarios": 1600},
        evaluation={"glide_path": {"one_way": True}},
    )


def los_angeles(folder):
    """Los Angeles Fire and Police Pensions at 30 June 2016."""
    keys = load_study(folder / "lafpp/study.toml", {"evaluation.paths": 1000}).plain()
    del keys["portfolio"]["contributions"], keys["portfolio"]["max_extra_contribution"]
    keys["portfolio"] |= {
        "accrued_liability": 18.8e9,
        "payroll": 1401e6,
        "payroll_growth": 0.04,
        "normal_cost": 395 / 1401,
        "funding_policy": {"years": 20, "growth": 0.04, "smoothing": 7},
        "risk_budget": {"funding_fall": 0.16},
        "illiquid": {"private_equity": 0.04, "real_estate": 0.03},
    }
    return Study(**keys)
