"""This module queries a store's cash flows and analytics."""

from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from riskbatch.analysis.caveat_tables import caveat_rows
from riskbatch.analysis.caveats import IN_DOUBT
from riskbatch.analysis.query import Query
from riskbatch.analysis.selection import NO_BOOK
from riskbatch.errors import InputError
from riskbatch.files.cells import Spelling
from riskbatch.labels import PRIMARY
from riskbatch.market.conventions.dates import Tenor
from riskbatch.numerics.arrays import Ints
from riskbatch.products.booking.fx_types import FX_TYPES
from riskbatch.storage.reading import open_results
from riskbatch.storage.schema import ANALYTICS, CASH_FLOWS, variable_names

_DATES, _SUMS = ["date", "start", "end"], ["known", "expected", "pv"]


def _group(query: Query, name: str) -> xr.Dataset:
    if list(query.scenarios) != ["base"] or list(query.models) != [PRIMARY]:
        raise InputError.at(query.store, f"its {name} are of the base scenario and each trade's primary model only")
    if not query.results.attrs["complete"]:
        raise InputError.at(query.store, f"it is unfinished, and its {name} come last")
    try:
        return open_results(query.store, group=name)
    except InputError:
        raise InputError.at(query.store, f"it has no {name}; add `outputs: [{name}]` to the job") from None


def _labelled(query: Query, trades: Ints) -> pd.DataFrame:
    for name in query.by or ():
        query.selection.known("label", name, query.selection.labels_of(query.results))
    return query.with_labels(pd.DataFrame({"trade": query.results.trade.values[trades]}), trades)


def analytics_table(query: Query) -> pd.DataFrame:
    trades = query.selection.trades_of(query.results)
    figures = _group(query, ANALYTICS).isel(trade=trades)
    names = [name for name in variable_names(ANALYTICS) if name != "inputs" and name in figures]
    return _labelled(query, trades).assign(**{name: figures[name].values for name in names})


def output_caveats(query: Query) -> pd.DataFrame:
    """Return the caveat rows of the prices, and those of their cash flows and analytics."""
    table = analytics_table(query)
    output_rows = caveat_rows(table.select_dtypes(exclude="number").assign(is_priced=table.status == "ok"))
    rows = pd.concat([query.caveats().drop(columns=["scenario", "model"]), output_rows], ignore_index=True)
    return rows if query.by is None else rows.assign(book=rows.book.replace("", NO_BOOK))


def _day(text: str, as_of: str) -> np.datetime64:
    """Parse a date, or a tenor from the valuation date."""
    try:
        day = Tenor.parse(text).after(Spelling().date(as_of)) if text[-1:].isalpha() else Spelling().date(text)
    except ValueError:
        raise InputError.at(text, "expected a date such as 2026-06-19, or a tenor such as 1W") from None
    return np.datetime64(int(day), "D")


def _cash_flow_rows(query: Query, first: str | None, last: str | None) -> pd.DataFrame:
    flows, results, as_of = _group(query, CASH_FLOWS), query.results, query.results.attrs["as_of"]
    dates = flows.date.values
    rows = np.flatnonzero((dates >= _day(first or as_of, as_of)) & (last is None or dates <= _day(last, as_of)))
    trades = results.indexes["trade"].get_indexer(flows.trade.isel(row=rows).values)
    is_chosen = np.isin(trades, query.selection.trades_of(results))
    table, chosen = _labelled(query, trades[is_chosen]), flows.isel(row=rows[is_chosen])
    pv_currency, names = table.currency, [name for name in variable_names(CASH_FLOWS) if name != "trade"]
    table = table.assign(**{name: chosen[name].values for name in names if name in chosen})
    if "fx_rate" not in table:  # an older store, whose trades each have one currency
        table.insert(len(table.columns) - 1, "fx_rate", np.where(table.event == "payment", 1.0, np.nan))
    table = table.assign(pv_currency=pv_currency)
    table[_DATES] = table[_DATES].apply(lambda days: days.dt.strftime("%Y-%m-%d")).fillna("")
    return table[["date", *table.columns.drop("date")]].sort_values("date", kind="stable", ignore_index=True)


def cash_flow_tables(query: Query, first: str | None, last: str | None) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the cash flows from `first` to `last`, in date order, and their caveat rows.

    A currency here is that of a payment, and not of its trade's pv. A summed table has only the payments, and all its
    figures are in their currency.
    """
    patterns = query.labels.get("currency", ())
    query = replace(query, labels={name: each for name, each in query.labels.items() if name != "currency"})
    table, caveats = _cash_flow_rows(query, first, last), output_caveats(query)
    others = table.loc[table.currency != table.pv_currency, ["trade", "currency"]].drop_duplicates()
    caveats = pd.concat([caveats, caveats.drop(columns="currency").merge(others, on="trade")], ignore_index=True)
    if patterns:
        flows = _group(query, CASH_FLOWS)
        named = np.union1d(
            query.results.currency.values, pd.unique(flows.get("currency", query.results.currency).values)
        )
        chosen = named[query.selection.matching("currency", named, patterns)]
        # A trade in several currencies that has no flows may lack some in any of them.
        across = query.results.trade.values[np.isin(query.results.trade_type.values, list(FX_TYPES))]
        is_open = caveats.trade.isin(across) & (caveats.kind != IN_DOUBT)
        table, caveats = table[table.currency.isin(chosen)], caveats[caveats.currency.isin(chosen) | is_open]
        table = table.reset_index(drop=True)
    if query.by is None:
        return table, caveats
    paid = table[table.event == "payment"]
    paid = paid.assign(
        known=paid.expected * paid.is_known, pv=paid.pv / paid.fx_rate, book=paid.book.replace("", NO_BOOK)
    )
    return paid.groupby(list(dict.fromkeys(["date", *query.by, "currency"])))[_SUMS].sum().reset_index(), caveats
