"""`cheyette_2f` on `usd_2025`: its calibration on one core, and the cost of a path against `cheyette_sv`'s."""

import numpy as np
import pandas as pd

from benchmarks import books
from benchmarks.calibrations import afresh
from benchmarks.results import row
from benchmarks.timing import first_trade, side_by_side
from riskbatch.models.contract import CalibrationBasket
from riskbatch.numerics.draws import Draws
from riskbatch.pricing.paths.payoffs import plan_payoff

INDEX, PATHS = "USD-SOFR", 2048
CORRELATIONS = {"1Y": 0.75, "2Y": 0.78, "5Y": 0.82, "10Y": 0.86}  # illustrative: the market has none
TARN = {
    "id": "tarn", "type": "tarn", "index": INDEX, "side": "receive", "notional": 1e6, "start": "2025-02-12",
    "end": "2055-02-12", "rate": 0.08, "coupon_index": "CMS10Y", "coupon_gearing": -1, "coupon_floor": 0, "target": 0.3,
}  # fmt: skip


def loaded(models, *markets):
    return first_trade(
        books.USD | {"market": [books.USD["market"], *markets], "portfolio": pd.DataFrame([TARN]), "models": models}
    )


def main():
    quotes = [
        {"type": "correlation", "index": INDEX, "expiry": expiry, "tenor": "10Y-2Y", "value": value}
        for expiry, value in CORRELATIONS.items()
    ]
    for label, markets in (("with four correlations", [pd.DataFrame(quotes)]), ("with no correlations", [])):
        product, settings, market = loaded("cheyette_2f", *markets)
        seconds, model = afresh(lambda s=settings, m=market: s.calibrate(m, CalibrationBasket(INDEX)))
        misses = 1e4 * (model.fit(market).model - model.fit(market).market)
        result = f"{seconds:.1f} s, to {np.sqrt(np.mean(misses**2)):.1f} bp RMS"
        work = f"`cheyette_2f` fitted to {len(misses):,} options of `usd_2025`, {label}"
        row(work, result, target="10 s", met=seconds <= 10)
    one_factor = loaded({"cheyette_sv": {"calibrate_to": "swaptions", "calibration_paths": 4096}})[1].calibrate(
        market, CalibrationBasket(INDEX)
    )
    baskets = plan_payoff(product, market.curves).baskets
    limits = int(baskets.dates.max()), int(baskets.maturities.max())

    def paths(own):
        return lambda: [own.simulate(Draws(1, block, PATHS), *limits).observe(baskets)[0, 0] for block in range(8)]

    two, one = (1e6 * each / (8 * PATHS) for each in side_by_side(paths(model), paths(one_factor)))
    result = f"{two:.1f} µs: {two / one:.1f} times `cheyette_sv`'s"
    row("a path and its bonds, for a 30-year CMS TARN", result, target="2.5 times", met=two <= 2.5 * one)
