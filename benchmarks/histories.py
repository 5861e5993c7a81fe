"""Histories for the sweeps' benchmarks, from the ECB's daily zero rates."""

import numpy as np
import pandas as pd

from benchmarks import books
from benchmarks.timing import SHARED
from riskbatch.market.conventions.dates import Tenor


def ecb_days(count):
    """The last so many days' moves need one day more."""
    table = pd.read_csv(SHARED / "history/ecb_zero_rates.csv")
    return table[table.date.isin(table.date.unique()[-count - 1 :])]


def write_usd_history(path, count):
    """Every quote of `usd_2025` on each day. Rates move as the ECB's did.

    Volatilities follow two seeded factors, of level and of expiry, each of 1% a day.
    """
    market = pd.read_csv(books.USD["market"], sep=" ", names=["date", "key", "value"], comment="#")
    tokens, is_vol = market.key.str.split("/"), market.key.str.contains("VOL").to_numpy()
    terms = [
        next(each for each in (own if vol else own[::-1]) if each[0].isdigit())
        for own, vol in zip(tokens, is_vol, strict=True)
    ]
    years, random = np.array([Tenor.parse(term).years for term in terms]), np.random.default_rng(17)
    factors, first = np.zeros(2), None
    with path.open("w") as file:
        for date, day in ecb_days(count).groupby("date"):
            rates = np.interp(years, [Tenor.parse(tenor).years for tenor in day.tenor], day.value)
            first, factors = rates if first is None else first, factors + random.normal(0, 0.01, 2)
            scaled = market.value * np.exp(factors[0] + factors[1] * np.exp(-years / 5))
            values = np.where(is_vol, scaled, market.value + rates - first)
            file.writelines(f"{date} {key} {value:.8f}\n" for key, value in zip(market.key, values, strict=True))
    return {"history": str(path), "volatilities": "relative"}
