"""Stochastic-volatility Cheyette: a smile calibration, and a 30-year annual Bermudan by ADI, on one core."""

from dataclasses import replace

import pandas as pd

from benchmarks.calibrations import afresh
from benchmarks.results import row
from benchmarks.timing import SHARED, cpu_seconds, first_trade
from riskbatch.models.cheyette.parameters import GridSettings
from riskbatch.models.contract import CalibrationBasket
from riskbatch.pricing.calibration_basket import calibration_basket_of
from riskbatch.pricing.valuation import value_under


def main():
    times = []
    for case in sorted((SHARED / "cases").glob("smile_*")):
        _, settings, market = first_trade(case / "job.yaml")
        times.append(afresh(lambda s=settings, m=market: s.calibrate(m, CalibrationBasket("ANNUAL")).fit(m))[0])
    result = f"{min(times):.2f} to {max(times):.2f} s"
    row("a `cheyette_sv` smile calibration and its check", result, target="5 s", met=max(times) <= 5)

    terms = {"id": "b", "type": "bermudan", "index": "SOFR", "side": "pay", "notional": 1e6, "rate": 0.04}
    portfolio = pd.DataFrame([terms | {"start": "2026-02-12", "end": "2055-02-12"}])
    keys = {"as_of": "2025-02-10", "market": SHARED / "markets/usd_2025/market.txt", "models": "cheyette_sv"}
    product, settings, market = first_trade(keys | {"portfolio": portfolio})
    model = settings.calibrate(market, settings.scope(calibration_basket_of(product, market.as_of)))
    seconds, value = cpu_seconds(lambda: value_under(product, settings, model, market).value, repeats=1)
    fine = replace(model, grid=GridSettings(x=201, y=30, variance=40, steps_per_year=24))
    miss = value / value_under(product, settings, fine, market).value - 1
    result = f"{seconds:.2f} s, and {abs(miss):.3%} from a grid of 45 times the work"
    row("a 30-year annual Bermudan by ADI", result, target="2 s and 0.1%", met=seconds <= 2 and abs(miss) <= 0.001)
