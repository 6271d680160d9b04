"""Wilkie's annual model: inflation, wages, shares, consols, the bank rate, index-linked bonds and property.

Parameters have Wilkie's names, in lower case. docs/models.md has the equations and where the values stand.
"""

from typing import Any, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from branchwise.contracts import Moments
from branchwise.errors import did_you_mean
from branchwise.inputs.settings import Settings
from branchwise.numerics.arrays import Floats

_1986 = {"qmu": 0.05, "qa": 0.6, "qsd": 0.05, "yw": 1.35, "ymu": 0.04, "ya": 0.6, "ysd": 0.175}
_1986 |= {"dd": 0.2, "dw": 0.8, "dmu": 0.0, "cmu": 0.035}
_SETS = {
    "1995": {},
    "1986": _1986
    | {"dy": -0.2, "db": 0.375, "dsd": 0.075, "ca1": 1.2, "ca2": -0.48, "ca3": 0.2, "cy": 0.06, "csd": 0.14},
    "1986-reduced": _1986 | {"dy": -0.3, "db": 0.0, "dsd": 0.1, "cd": 0.05, "ca1": 0.91, "cy": 0.0, "csd": 0.165},
}
_LOWEST_CONSOL_YIELD = 0.005


class Wilkie(Settings):
    """Wilkie's annual model.

    Every symbol of its equations is a key, in lower case, and the defaults are those of 1995.
    """

    assets: ClassVar = ("deposits", "shares", "consols", "index_linked", "property")
    states: ClassVar = (
        *("prices", "wages", "inflation", "bank_rate"),
        *("shares_yield", "consols_yield", "index_linked_yield", "property_yield"),
        *("yn", "ye", "dm", "de", "cm", "cn", "cn1", "cn2", "bd", "em"),
    )
    factors: ClassVar = 9
    step: ClassVar = 1.0

    edition: Literal["1995", "1986", "1986-reduced"] = "1995"
    """The parameter set. Any parameter that is given replaces the set's."""
    initial: dict[str, float] = Field(default_factory=dict)
    """Today's `inflation`, `bank_rate` and assets' yields, where they differ from the neutral start."""
    qmu: float = 0.047
    qa: float = 0.58
    qsd: float = Field(0.0425, ge=0)
    yw: float = 1.8
    ymu: float = Field(0.0375, gt=0)
    ya: float = 0.55
    ysd: float = Field(0.155, ge=0)
    dd: float = 0.13
    dw: float = 0.58
    dmu: float = 0.016
    dy: float = -0.175
    db: float = 0.57
    dsd: float = Field(0.07, ge=0)
    cd: float = 0.045
    cmu: float = Field(0.0305, gt=0)
    ca1: float = 0.9
    ca2: float = 0.0
    ca3: float = 0.0
    cy: float = 0.34
    csd: float = Field(0.185, ge=0)
    ww1: float = 0.60
    ww2: float = 0.27
    wmu: float = 0.021
    wsd: float = Field(0.0233, ge=0)
    bmu: float = 0.23
    ba: float = 0.74
    bsd: float = Field(0.18, ge=0)
    rmu: float = Field(0.04, gt=0)
    ra: float = 0.55
    rbc: float = 0.22
    rsd: float = Field(0.05, ge=0)
    zmu: float = Field(0.074, gt=0)
    za: float = 0.91
    zsd: float = Field(0.12, ge=0)
    ed: float = 0.11
    emu: float = 0.003
    ebz: float = 0.24
    esd: float = Field(0.06, ge=0)

    @model_validator(mode="before")
    @classmethod
    def _fill_from_edition(cls, values: dict[str, Any]) -> dict[str, Any]:
        edition = str(values.get("edition", "1995"))
        return _SETS.get(edition, {}) | values | {"edition": edition}

    @model_validator(mode="after")
    def _check(self) -> Self:
        settable = self.states[2:8]
        for name, value in self.initial.items():
            if name not in settable:
                raise ValueError(f"initial.{name} is not one of {', '.join(settable)}.{did_you_mean(name, settable)}")
            if not (-0.5 if name == "inflation" else 0) < value < 1:
                raise ValueError(f"initial.{name} cannot be {value}. Give a positive fraction, such as 0.04.")
        if self.initial.get("consols_yield", 1) <= self.qmu and "inflation" not in self.initial:
            raise ValueError(
                "initial.consols_yield must exceed expected inflation. Give initial.inflation, or lower qmu."
            )
        if self.initial.get("consols_yield", 1) <= self.initial.get("inflation", 0):
            raise ValueError("initial.consols_yield must exceed initial.inflation: the model's real yield is positive.")
        return self

    def start(self) -> Floats:
        """The fixed point without shocks, moved to agree with `initial`."""
        initial = self.initial
        inflation = initial.get("inflation", self.qmu)
        neutral_yield = self.ymu * np.exp(self.yw * inflation)
        shares, consols = initial.get("shares_yield", neutral_yield), initial.get("consols_yield", inflation + self.cmu)
        bank = initial.get("bank_rate", consols * np.exp(-self.bmu))
        cn = np.log((consols - inflation) / self.cmu)
        yields = (shares, consols, initial.get("index_linked_yield", self.rmu), initial.get("property_yield", self.zmu))
        lags = (
            np.log(shares / neutral_yield),
            0,
            inflation,
            0,
            inflation,
            cn,
            cn,
            cn,
            np.log(consols / bank),
            inflation,
        )
        return np.array([1, 1, inflation, bank, *yields, *lags])

    def stated_returns(self) -> dict[str, Moments]:
        """No return is stated. Each follows from its income and its yield."""
        return {}

    def stated_factors(self, years: int) -> dict[str, Moments]:
        mean = self.qmu + self.qa**years * (self.initial.get("inflation", self.qmu) - self.qmu)
        return {"inflation": (mean, self.qsd * float(np.linalg.norm(self.qa ** np.arange(years))))}

    def advance(self, state: Floats, shocks: Floats) -> tuple[Floats, Floats]:
        prices, wages, i0, bank0, y0, c0, r0, z0, yn, ye0, dm, de0, cm, cn0, cn1, cn2, bd, em = state
        deviations = [self.qsd, self.ysd, self.dsd, self.csd, self.wsd, self.bsd, self.rsd, self.zsd, self.esd]
        qe, ye, de, ce, we, be, re, ze, ee = np.array(deviations)[:, None] * shocks

        i = self.qmu + self.qa * (i0 - self.qmu) + qe
        wages = wages * np.exp(self.ww1 * i + self.ww2 * i0 + self.wmu + we)
        yn = self.ya * yn + ye
        y = self.ymu * np.exp(self.yw * i + yn)
        dm = self.dd * i + (1 - self.dd) * dm
        dividends = np.exp(self.dw * dm + (1 - self.dw) * i + self.dmu + self.dy * ye0 + self.db * de0 + de)
        cm = self.cd * i + (1 - self.cd) * cm
        cn = self.ca1 * cn0 + self.ca2 * cn1 + self.ca3 * cn2 + self.cy * ye + ce
        c = np.maximum(cm + self.cmu * np.exp(cn), _LOWEST_CONSOL_YIELD)
        bd = self.bmu + self.ba * (bd - self.bmu) + be
        r = self.rmu * np.exp(self.ra * np.log(r0 / self.rmu) + self.rbc * ce + re)
        z = self.zmu * np.exp(self.za * np.log(z0 / self.zmu) + ze)
        em = self.ed * i + (1 - self.ed) * em
        rents = np.exp(em + self.emu + self.ebz * ze + ee)

        inflation = np.exp(i)
        new = (prices * inflation, wages, i, c * np.exp(-bd), y, c, r, z, yn, ye, dm, de, cm, cn, cn0, cn1, bd, em)
        growth = (
            1 + bank0,
            dividends * y0 * (1 + 1 / y),
            c0 * (1 + 1 / c),
            inflation * r0 * (1 + 1 / r),
            rents * z0 * (1 + 1 / z),
        )
        return np.array(new), np.array(growth)
