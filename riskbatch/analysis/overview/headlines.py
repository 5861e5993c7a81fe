"""This module finds what moved since an earlier run, and where the risk is largest."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import pandas as pd
import xarray as xr

from riskbatch.analysis.attribution.tables import attribution_table
from riskbatch.analysis.caveat_tables import caveats_of
from riskbatch.analysis.caveats import Caveat
from riskbatch.analysis.overview.ladders import Ladder
from riskbatch.analysis.selection import Selection
from riskbatch.errors import InputError
from riskbatch.scenarios.bumps import is_basis_bucket

_MOVERS = 10


class Moves(NamedTuple):
    since: str
    causes: list[str]  # that moved anything
    by_currency: pd.DataFrame
    by_book: pd.DataFrame
    movers: pd.DataFrame  # with each one's main `cause`
    caveats: list[Caveat]
    notes: list[str]

    @property
    def doubtful(self) -> int:
        """The count includes every trade that has a caveat."""
        return len({trade for caveat in self.caveats for trade in caveat.trades})


class Risk(NamedTuple):
    measure: str
    currency: str
    total: float
    where: str  # its largest rung, or else its largest trade
    size: float


def check_belongs(moves: xr.Dataset, results: xr.Dataset, name: str) -> None:
    """Raise InputError unless the attribution ends at this run, so that a page never shows another run's moves."""
    base, attributed_pv = results.isel(scenario=0), moves.new_pv.to_series()[moves.booking.values != "dropped"]
    run_pv = base.pv.sel(model=base.primary_model).to_series()
    if moves.attrs["as_of"] != results.attrs["as_of"] or not attributed_pv.sort_index().equals(run_pv.sort_index()):
        raise InputError.at(name, "this attribution does not end at the run that the report is of")


def moves_of(moves: xr.Dataset) -> Moves:
    every = Selection("")
    (trades, rows), (books, _), (whole, _) = (
        attribution_table(moves, every, by) for by in (None, ["book"], ["currency"])
    )
    causes = [cause for cause in moves.cause.values if (trades[cause].abs() >= 0.005).any()]
    movers = trades.loc[trades.change.abs().dropna().nlargest(_MOVERS).index]
    movers = movers.assign(cause=movers[list(moves.cause.values)].abs().fillna(0).idxmax(axis=1) if len(movers) else "")
    return Moves(
        moves.attrs["old_as_of"],
        causes,
        whole,
        books,
        movers[movers.change != 0],
        caveats_of(rows),
        moves.attrs["notes"],
    )


def largest_risks(trades: pd.DataFrame, risks: Sequence[str], ladders: dict[str, list[Ladder]]) -> Iterator[Risk]:
    for measure in (name for name in ("delta", "vega", "corr") if name in risks or ladders[name]):
        for currency, in_currency in trades.groupby("currency"):
            parts = [ladder.by_quote for ladder in ladders[measure] if ladder.currency == currency]
            sizes = (pd.concat(parts) if parts else in_currency.set_index("trade").get(measure, pd.Series())).dropna()
            sizes = sizes[[not (parts and is_basis_bucket(label)) for label in sizes.index]] if len(sizes) else sizes
            if len(sizes) and sizes.abs().max() >= 0.005:
                total = in_currency[measure].sum() if measure in in_currency else sizes.sum()
                yield Risk(measure, currency, total, sizes.abs().idxmax(), sizes.iloc[sizes.abs().argmax()])
