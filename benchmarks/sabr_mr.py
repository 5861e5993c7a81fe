"""A `sabr_mr` calibration to 14 expiries and 9 strikes, on one core."""

import numpy as np
import pandas as pd

from benchmarks.calibrations import afresh
from benchmarks.results import row
from benchmarks.timing import first_trade
from riskbatch.models.sabr_mr import driver_fit
from riskbatch.numerics.sabr import sabr_volatility
from riskbatch.pricing.calibration_basket import calibration_basket_of

EXPIRIES = np.array([2, 3, 4, 5, 6, 7, 8, 9, 10, 12, 15, 20, 25, 30])
OFFSETS = np.array([-200, -100, -50, -25, 0, 25, 50, 100, 200])


def main():
    # Each expiry has its own SABR smile, which no one set of the model's parameters gives exactly.
    times = EXPIRIES[:, None].astype(float)
    alphas, nus = 0.0085 - 0.00008 * times, 0.33 * times**-0.15
    vols = sabr_volatility(np.array(0.04), 0.04 + OFFSETS / 1e4, times, alphas, 0.0, np.array(0.1), nus, True)
    rows = [{"type": "zero_rate", "tenor": tenor, "value": 0.04} for tenor in ("1Y", "41Y")]
    rows += [
        {
            "type": "swaption_normal_vol",
            "expiry": f"{expiry}Y",
            "tenor": "10Y",
            "strike": f"ATM{offset:+}bp",
            "value": vol,
        }
        for expiry, smile in zip(EXPIRIES, vols, strict=True)
        for offset, vol in zip(OFFSETS, smile, strict=True)
    ]
    trade = {"id": "b", "type": "bermudan", "side": "pay", "notional": 1e6, "rate": 0.04}
    portfolio = pd.DataFrame([trade | {"index": "EUR-ESTR", "start": "2028-06-19", "end": "2057-06-19"}])
    market = pd.DataFrame(rows).assign(index="EUR-ESTR")
    product, settings, market = first_trade(
        {"as_of": "2026-06-15", "market": market, "portfolio": portfolio, "models": "sabr_mr"}
    )

    seconds, fit = afresh(lambda: driver_fit.fit_driver(settings, market, "EUR-ESTR", None))
    misses = 1e4 * (fit.volatilities - fit.smile.options.volatilities)
    row("its driver, to 14 expiries of 9 strikes", f"{seconds:.2f} s, to {np.sqrt(np.mean(misses**2)):.2f} bp RMS")
    scope = settings.scope(calibration_basket_of(product, market.as_of))
    seconds, _ = afresh(lambda: settings.calibrate(market, scope).fit(market))
    row("the same with a 30-year term structure and its check", f"{seconds:.1f} s", target="10 s", met=seconds <= 10)
