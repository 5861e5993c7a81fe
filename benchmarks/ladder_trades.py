"""The trades and the market of the ladders' benchmarks."""

import pandas as pd

from benchmarks.timing import SHARED

INDEX, FOLDER = "EUR-EURIBOR-6M", SHARED / "markets/eur_2025"
EUR = {
    "as_of": "2025-02-10",
    "market": FOLDER / "market.txt",
    "fixings": FOLDER / "fixings.txt",
    "discount": {"EUR": "EUR-ESTR"},
}
LADDERS = ["delta", "vega", "delta_ladder", "vega_ladder"]
ONE_FACTOR = ["hull_white", "cheyette_dd", "cheyette_cev", "cheyette_sv", "sabr_mr"]
FUNCTIONAL = ["markov_functional", "markov_functional_parametric"]
MODELS = [*ONE_FACTOR, "cheyette_2f", "lmm", "lmm_sv", "lmm_stochastic_abcd", "lmm_two_regime", *FUNCTIONAL]


class Trades:
    """Dated in whole years from a spot date."""

    def __init__(self, spot="2025-02-12"):
        self._spot = pd.Timestamp(spot)

    def _day(self, years, days=0):
        return str((self._spot + pd.DateOffset(years=years, days=days)).date())

    def _trade(self, kind, wait, length, name=None, **terms):
        dates = {"start": self._day(wait), "end": self._day(wait + length)}
        return {"id": f"{name or kind} {length}Y", "type": kind, "index": INDEX, "notional": 1e7} | dates | terms

    def _callable(self, kind, length, name=None, **terms):
        right = {"call_right": "long", "first_exercise": self._day(1, -7), "side": "pay", "frequency": "6M"}
        return self._trade(kind, 0, length, name, **right, **terms)

    def option(self, kind, wait, length):
        return self._trade(kind, wait, length, rate=0.025, **({} if kind == "cap" else {"side": "pay"}))

    def tarn(self, length):
        coupon = {"rate": 0.08, "coupon_index": INDEX, "coupon_gearing": -2, "coupon_floor": 0, "frequency": "6M"}
        return self._trade("tarn", 0, length, side="receive", target=0.02 * length, **coupon)

    def steepener(self, length):
        coupon = {"rate": 0.01, "coupon_index": "CMS10Y-CMS2Y", "coupon_gearing": 4, "coupon_cap": 0.1}
        return self._callable("steepener", length, **coupon)

    def range_accrual(self, length):
        return self._callable("range_accrual", length, rate=0.04, range_index=INDEX, range_lower=0.0, range_upper=0.035)

    def snowball(self, length):
        return self._callable("snowball", length, rate=0.025, previous_coupon=0.03)

    def cms_note(self, length):
        return self._callable("cms_swap", length, "CMS note", rate=0.0, coupon_index="CMS10Y", coupon_cap=0.05)

    def exotics(self, model):
        """Two TARNs and two callable steepeners. One factor cannot price those, and takes callable CMS notes."""
        note = self.cms_note if model in ONE_FACTOR else self.steepener
        return [self.tarn(10), self.tarn(20), note(15), note(20)]
