"""A market in four currencies. EUR and JPY are quoted against USD, and SEK against EUR."""

import numpy as np
import pandas as pd
from support import ESTR, EURIBOR, SOFR, job, price, quote

TONA, STIBOR, EURIBOR_3M, FED_FUNDS = "JPY-TONA", "SEK-STIBOR-3M", "EUR-EURIBOR-3M", "USD-FEDFUNDS"
RATES = {SOFR: 0.04, FED_FUNDS: 0.038, ESTR: 0.02, EURIBOR: 0.024, EURIBOR_3M: 0.022, TONA: 0.006, STIBOR: 0.027}
SPOTS = {"EURUSD": 1.1, "USDJPY": 150.0, "EURSEK": 11.0}
GAPS = {"EURUSD": 0.022, "USDJPY": -0.038, "EURSEK": 0.004}
BASIS = {(ESTR, SOFR): -0.002, (TONA, SOFR): -0.005, (STIBOR, EURIBOR_3M): 0.001}
SPOT_DATE, YEARS = "2026-06-17", (2, 5, 10, 20)


def curve_quotes():
    return [
        quote("swap", index, rate + 0.0003 * n, tenor=f"{n}Y") for index, rate in RATES.items() for n in (1, *YEARS)
    ]


def volatilities():
    quotes = []
    for index, level in ((EURIBOR, 0.007), (SOFR, 0.01)):
        for expiry in ("1Y", "5Y", "15Y"):
            quotes += [quote("swaption_normal_vol", index, level, expiry, f"{n}Y") for n in (1, 10)]
            quotes.append(quote("caplet_normal_vol", index, level, expiry))
    return quotes


def fx_quotes(**conventions):
    quotes = [quote("fx_spot", pair, spot) for pair, spot in SPOTS.items()]
    for pair, spot in SPOTS.items():
        quotes += [quote("fx_forward", pair, spot * np.exp(GAPS[pair] * n / 12), tenor=f"{n}M") for n in (3, 12)]
    for (index, flat), spread in BASIS.items():
        swaps = ((spread * (1 - n / 50), f"{n}Y") for n in YEARS)
        quotes += [quote("xccy_basis_swap", index, x, tenor=n, basis_index=flat, **conventions) for x, n in swaps]
    return quotes


def market():
    return curve_quotes() + volatilities() + fx_quotes()


def linked(rows, quotes=None, fixings=None, **keys):
    """The job of these rows, in which those with one id are one trade."""
    keys = {
        "discount": {"USD": SOFR},
        "portfolio": pd.DataFrame([dict.fromkeys(("index", "start", "end")) | x for x in rows]),
    } | keys
    return job([], market() if quotes is None else quotes, fixings) | keys


def priced(rows, quotes=None, scenario=0, **keys):
    return price(linked(rows, quotes, **keys), scenario).isel(model=0)


def forward(pair="EURUSD", rate=1.12, end="2028-03-15", **more):
    return {"id": pair, "type": "fx_forward", "index": pair, "notional": 1e7, "fx_rate": rate, "end": end} | more


def basis_swap(index=ESTR, flat=SOFR, spread=0.0, years=10, **more):
    terms = {"index": index, "basis_index": flat, "spread": spread, "resets": flat[:3], "notional": 1e7}
    return {"id": index, "type": "xccy_swap", "side": "receive", "start": SPOT_DATE, "end": f"{years}Y"} | terms | more


def swap(index=EURIBOR, **more):
    terms = {"side": "receive", "notional": 1e7, "rate": 0.06, "start": SPOT_DATE, "end": "15Y"}
    return {"id": "swap", "type": "swap", "index": index} | terms | more


def edited(quotes, change, **picked):
    """The quotes, with `change` applied to the value of those that have these cells."""
    return [x | {"value": change(x["value"])} if picked.items() <= x.items() else x for x in quotes]
