"""This module gathers everything that the morning report shows of a run."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd
import xarray as xr

from riskbatch.analysis.caveats import Caveat
from riskbatch.analysis.overview.headlines import Moves, Risk, check_belongs, largest_risks, moves_of
from riskbatch.analysis.overview.ladders import Ladder, ladders_of
from riskbatch.analysis.overview.market import CurveRates, VolatilityFit, curve_rates, volatility_fits
from riskbatch.analysis.overview.ranges import ModelRange, ParameterRange, model_ranges, parameter_ranges
from riskbatch.analysis.overview.sweeps import History, SweepGrid, SweepList, histories, sweeps
from riskbatch.analysis.overview.trades import TradeBook, trade_book
from riskbatch.analysis.run_summary import (
    CellCounts,
    FitErrors,
    base_caveats,
    cell_counts,
    fit_errors,
    other_doubts,
    output_failures,
    scalar_risks,
)
from riskbatch.storage.location import Location
from riskbatch.storage.reading import open_results, results_attributes
from riskbatch.storage.schema import TOTALS
from riskbatch.storage.tables import Arrays


def _book_totals(totals: xr.Dataset, risks: list[str]) -> pd.DataFrame:
    figures = [name for measure in ("pv", *risks) for name in (measure, f"{measure}_stderr")]
    base = totals[["trades", "missing", *figures]].isel(scenario=0).reset_coords(drop=True)
    table = base.to_dataframe(["currency", "book"]).reset_index()
    return table[table.trades + table.missing > 0]


@dataclass(frozen=True)
class Overview:
    attributes: Mapping[str, Any]
    sizes: dict[str, int]
    cells: CellCounts
    caveats: list[Caveat]  # of the totals
    other_caveats: list[Caveat]
    risks: list[str]
    book_totals: pd.DataFrame
    trades: TradeBook
    moves: Moves | None
    largest_risks: list[Risk]
    ladders: dict[str, list[Ladder]]  # by measure
    sweeps: list[SweepGrid | SweepList]
    histories: list[History]
    model_ranges: list[ModelRange]
    parameter_ranges: list[ParameterRange]
    curves: dict[str, list[CurveRates]]
    fits: list[FitErrors]
    volatilities: list[VolatilityFit]

    @classmethod
    def of(cls, store: str, attribution: str | None = None, allow_incomplete: bool = False) -> "Overview":
        attributes = results_attributes(Location.of(store), allow_incomplete)
        results, totals, quotes, curves = (
            open_results(store, group=group, allow_incomplete=allow_incomplete)
            for group in (None, TOTALS, "calibration/quotes", "curves")
        )
        moves = None if attribution is None else open_results(attribution).load()
        if moves is not None:
            check_belongs(moves, results, str(attribution))
        arrays, risks = Arrays(Location.of(store)), scalar_risks(attributes)
        trades, fits = trade_book(results, risks, moves), list(fit_errors(arrays))
        ladders = {measure: ladders_of(totals, measure) for measure in ("delta", "vega", "corr")}
        return cls(
            attributes=attributes,
            sizes={dim: results.sizes[dim] for dim in ("trade", "model", "scenario")},
            cells=cell_counts(arrays),
            caveats=base_caveats(arrays),
            other_caveats=other_doubts(arrays) + (output_failures(arrays) if attributes["complete"] else []),
            risks=risks,
            book_totals=_book_totals(totals, risks),
            trades=trades,
            moves=None if moves is None else moves_of(moves),
            largest_risks=list(largest_risks(trades.table, risks, ladders)),
            ladders=ladders,
            sweeps=list(sweeps(totals)),
            histories=list(histories(totals)),
            model_ranges=list(model_ranges(results)),
            parameter_ranges=list(parameter_ranges(results)),
            curves=curve_rates(curves.to_dataframe(), attributes["as_of"]),
            fits=fits,
            volatilities=list(volatility_fits(quotes, sum(fit.quotes for fit in fits))),
        )
