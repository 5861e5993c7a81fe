"""Trades in two currencies, for tests."""

from collections import Counter

import numpy as np
import pandas as pd
from support import ESTR, SOFR, day, flat_market, job, quote

from riskbatch.job.load import load_job
from riskbatch.market.conventions.dates import iso

SPOT = 1.1
DATES = {"start": "2026-09-16", "end": "2027-09-16"}
EUR_LEG = {"id": "x", "type": "fixed_leg", "index": ESTR, "side": "receive", "notional": 1e7, "rate": 0.02} | DATES
USD_LEG = {"id": "x", "type": "floating_leg", "index": SOFR, "side": "pay", "notional": 1.1e7} | DATES
QUARTERLY = {"frequency": "3M", "payment_lag": 0, "exchanges": "initial;interim;final"}
RESET = {"resets_to": "EUR", "reset_notional": 1e7}
SWAP = {"id": "x", "type": "xccy_swap", "index": ESTR, "basis_index": SOFR, "side": "receive", "notional": 1e7} | DATES
FORWARD = {"id": "x", "type": "fx_forward", "index": "EURUSD", "notional": 1e7, "rate": 1.12, "end": "2027-03-17"}


def forward(days):
    return SPOT * np.exp(0.022 * (days - day("2026-06-17")) / 365)


def market():
    forwards = [
        quote("fx_forward", "EURUSD", forward(day(x)), tenor=x) for x in ("2027-06-17", "2031-06-17", "2036-06-17")
    ]
    return [*flat_market(ESTR, 0.02), *flat_market(SOFR, 0.04), quote("fx_spot", "EURUSD", SPOT), *forwards]


def booked(rows, fixings=None, **keys):
    """The job of these rows, in which those with one id are one trade."""
    return job([], market(), fixings, **keys) | {"portfolio": rows if hasattr(rows, "exists") else pd.DataFrame(rows)}


def trade_of(rows, fixings=None, **keys):
    (trade,) = load_job(booked(rows, fixings, **{"on_bad_trade": "fail"} | keys)).trades
    return trade


def known_cash(product):
    """The amounts that do not accrue, by currency and date. One that is still to fix is NaN."""
    totals = Counter()
    for leg in (leg for leg in product.legs if leg.is_cash):
        for date, amount in zip(leg.pay, leg.notional * (1 if leg.reset is None else leg.reset.known), strict=True):
            totals[leg.currency, iso(date)] += amount
    return dict(totals)
