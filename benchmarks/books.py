"""Seeded books on the USD market of 10 February 2025. No two trades need share a date."""

import numpy as np
import pandas as pd
import yaml

from benchmarks.timing import SHARED

USD = {
    "as_of": "2025-02-10",
    "market": str(SHARED / "markets/usd_2025/market.txt"),
    "fixings": str(SHARED / "markets/usd_2025/fixings.txt"),
    "discount": {"USD": "USD-SOFR"},
}
SPOT, FIRST_FIXING = np.datetime64("2025-02-12"), np.datetime64("2024-05-06")


def _trades(random, name, count, first, waits, lengths, **columns):
    """Dealt on any day of the year from `first`, to start some whole years later and run for some more."""
    dealt = pd.DatetimeIndex(np.busday_offset(first + random.integers(0, 365, count), 0, roll="forward"))
    starts = [day + pd.DateOffset(years=n) for day, n in zip(dealt, random.choice(waits, count), strict=True)]
    ends = [day + pd.DateOffset(years=n) for day, n in zip(starts, random.choice(lengths, count), strict=True)]
    common = {
        "id": [f"{name}{n}" for n in range(count)],
        "book": name,
        "index": "USD-SOFR",
        "start": [str(day.date()) for day in starts],
        "end": [str(day.date()) for day in ends],
        "notional": 1e6 * random.integers(1, 51, count),
    }
    return pd.DataFrame(common | columns)


def _rates(random, count, low, high):
    return random.uniform(low, high, count).round(4)


def swaps(random, count):
    """Three in four have started."""
    terms = {"side": random.choice(["pay", "receive"], count), "rate": _rates(random, count, 0.03, 0.05)}
    return _trades(random, "swap", count, FIRST_FIXING, [0], range(2, 31), type="swap", model="market", **terms)


def _option_terms(random, count):
    return {"position": random.choice(["long", "short"], count), "rate": _rates(random, count, 0.03, 0.05)}


def caps(random, count):
    terms = _option_terms(random, count) | {"type": random.choice(["cap", "floor"], count), "model": "market"}
    return _trades(random, "cap", count, SPOT, [0], range(2, 21), **terms)


def swaptions(random, count):
    terms = _option_terms(random, count) | {"side": random.choice(["pay", "receive"], count), "model": "market"}
    return _trades(random, "swaption", count, SPOT + 7, range(11), [2, 5, 10, 20], type="swaption", **terms)


def bermudans(random, count):
    terms = _option_terms(random, count) | {"side": random.choice(["pay", "receive"], count), "model": "hull_white"}
    return _trades(random, "bermudan", count, SPOT, [1, 2], range(4, 29), type="bermudan", **terms)


def _callable_after_a_year(trades):
    first = pd.DatetimeIndex(trades["start"]) + pd.DateOffset(years=1) - pd.Timedelta(days=7)
    return trades.assign(call_right="long", first_exercise=first.strftime("%Y-%m-%d"), side="pay")


def range_accruals(random, count):
    """Quarterly coupons and calls. Every business day counts, on SOFR or for one in three on the 10-year rate."""
    terms = {
        "rate": _rates(random, count, 0.05, 0.07),
        "range_index": random.choice(["USD-SOFR", "USD-SOFR", "CMS10Y"], count),
        "range_lower": 0.0,
        "range_upper": _rates(random, count, 0.05, 0.065),
    }
    kind = {"type": "range_accrual", "frequency": "3M", "model": "cheyette_sv"}
    return _callable_after_a_year(_trades(random, "accrual", count, SPOT, [0], [5, 7, 10, 15], **kind, **terms))


def tarns(random, count):
    terms = {"rate": _rates(random, count, 0.09, 0.12), "target": _rates(random, count, 0.1, 0.3), "side": "receive"}
    coupon = {"coupon_index": "USD-SOFR", "coupon_gearing": -2, "coupon_floor": 0, "frequency": "6M"}
    return _trades(random, "tarn", count, SPOT, [0], [10, 15, 20, 30], type="tarn", model="lmm", **coupon, **terms)


def steepeners(random, count):
    terms = {"rate": _rates(random, count, 0.02, 0.04), "coupon_gearing": random.integers(2, 7, count)}
    coupon = {"coupon_index": "CMS10Y-CMS2Y", "coupon_cap": 0.1, "frequency": "6M", "model": "lmm"}
    return _callable_after_a_year(
        _trades(random, "steepener", count, SPOT, [0], [10, 15, 20], type="steepener", **coupon, **terms)
    )


REFERENCE = {swaps: 8000, caps: 500, swaptions: 500, bermudans: 700, range_accruals: 150, tarns: 75, steepeners: 75}


def book(counts, seed=1):
    parts = [make(np.random.default_rng([seed, n]), count) for n, (make, count) in enumerate(counts.items())]
    return pd.concat(parts, ignore_index=True)


def write_job(folder, name, trades, market=USD, **keys):
    """`market` has the keys that go with the market files."""
    trades.to_csv(folder / f"{name}.csv", index=False)
    (folder / f"{name}.yaml").write_text(yaml.safe_dump(market | {"portfolio": f"{name}.csv"} | keys))
    return folder / f"{name}.yaml"
