"""What the morning's reader wants of a run, as small tables."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from riskbatch.analysis.run_summary import CellCounts, Doubt, FitErrors, cell_counts, doubts, fit_errors, scalar_risks
from riskbatch.labels import ALL_BOOKS
from riskbatch.storage.location import Location
from riskbatch.storage.reading import open_results
from riskbatch.storage.schema import TOTALS

_MOST_ROWS = 20
_MOST_SMILES = 8
_SMALLEST_RUNG = 0.005


class Ladder(NamedTuple):
    name: str  # of its curve or surface
    currency: str
    rungs: pd.Series | pd.DataFrame  # delta by quote, or vega by expiry and tenor in years


class SweepGrid(NamedTuple):
    sweep: str
    currency: str
    pnl: pd.DataFrame  # along the sweep's two axes


class SweepList(NamedTuple):
    sweep: str
    pnl: pd.DataFrame  # by scenario and currency; of a long sweep, only the worst
    scenarios: int


class ModelRange(NamedTuple):
    trade: str
    currency: str
    lowest: str
    highest: str
    low: float
    high: float
    width: float
    error: float
    share: float  # of notional


class ParameterRange(NamedTuple):
    """Under the trade's primary model. The ends are named as in `parameter_end`, or are empty for its own settings."""

    trade: str
    currency: str
    model: str
    lowest: str
    highest: str
    width: float
    error: float
    share: float  # of notional
    model_range: float


class SmileFit(NamedTuple):
    currency: str
    instrument: str
    quotes: pd.DataFrame  # model, strike, market_vol and model_vol, in order of strike


def _book_totals(totals: xr.Dataset, risks: list[str]) -> pd.DataFrame:
    figures = [name for measure in ("pv", *risks) for name in (measure, f"{measure}_stderr")]
    base = totals[["trades", "missing", *figures]].isel(scenario=0).reset_coords(drop=True)
    table = base.to_dataframe(["currency", "book"]).reset_index()
    return table[table.trades + table.missing > 0]


def _ladders(totals: xr.Dataset, name: str, family: str) -> Iterator[tuple[str, str, pd.DataFrame]]:
    currencies = [currency for currency in totals.currency.values if currency[0] != "*"]
    rungs = totals[name].isel(scenario=0).sel(book=ALL_BOOKS, currency=currencies).to_dataframe().reset_index()
    for (currency, label), rows in rungs[rungs[name].abs() >= _SMALLEST_RUNG].groupby(["currency", family], sort=False):
        yield label, currency, rows


def _delta_ladders(totals: xr.Dataset) -> list[Ladder]:
    return [
        Ladder(curve, currency, rows.set_index("curve_quote").delta_ladder)
        for curve, currency, rows in _ladders(totals, "delta_ladder", "curve")
    ]


def _corr_ladders(totals: xr.Dataset) -> list[Ladder]:
    if "corr_ladder" not in totals:  # in a store from an earlier release
        return []
    indices = totals.assign_coords(index=("corr_quote", [label.split()[0] for label in totals.corr_quote.values]))
    return [
        Ladder(index, currency, rows.set_index("corr_quote").corr_ladder)
        for index, currency, rows in _ladders(indices, "corr_ladder", "index")
    ]


def _vega_ladders(totals: xr.Dataset) -> list[Ladder]:
    return [
        Ladder(
            surface,
            currency,
            rows.fillna({"vol_tenor": 0}).pivot_table("vega_ladder", "vol_expiry", "vol_tenor", "sum"),
        )
        for surface, currency, rows in _ladders(totals, "vega_ladder", "vol_surface")
    ]


def _sweeps(totals: xr.Dataset) -> Iterator[SweepGrid | SweepList]:
    whole = totals[["pv", "missing"]].sel(book=ALL_BOOKS).load()
    pnl = (whole.pv - whole.pv.isel(scenario=0, drop=True)).where(
        whole.missing == whole.missing.isel(scenario=0, drop=True)
    )
    currencies = [label for label in pnl.currency.values if label[0] == "*"] or list(pnl.currency.values)
    places = pd.DataFrame({name: axis.values for name, axis in pnl.coords.items() if axis.dims == ("scenario",)})[1:]
    for sweep, rows in places.groupby("sweep", sort=False):
        axes = [str(name) for name in rows if rows[name].dtype.kind == "f" and rows[name].nunique() > 1]
        values = pnl.isel(scenario=rows.index.to_numpy())
        if len(axes) == 2 and not rows.duplicated(axes).any():
            for currency in currencies:
                table = rows.assign(pnl=values.sel(currency=currency).values).pivot(
                    index=axes[0], columns=axes[1], values="pnl"
                )
                yield SweepGrid(str(sweep), currency, table)
            continue
        worst = np.argsort(
            np.nan_to_num(values.sel(currency=currencies).values, nan=-np.inf).min(axis=1), kind="stable"
        )
        shown = values.isel(scenario=worst[:_MOST_ROWS]) if len(worst) > _MOST_ROWS else values
        table = pd.DataFrame(shown.values, list(shown.scenario.values), list(pnl.currency.values))
        yield SweepList(str(sweep), table, len(worst))


def _model_ranges(results: xr.Dataset) -> Iterator[ModelRange]:
    """The widest, as a share of notional."""
    base = results[["pv", "model_low", "model_high", "model_range", "model_range_stderr"]].isel(scenario=0).load()
    shares = np.nan_to_num((base.model_range / abs(base.notional)).values, posinf=0.0)
    for n in (n for n in np.argsort(-shares, kind="stable")[:_MOST_ROWS] if shares[n] > 0):
        trade = base.isel(trade=n)
        yield ModelRange(
            trade=base.trade.values[n],
            currency=base.currency.values[n],
            lowest=base.model.values[np.nanargmin(trade.pv.values)],
            highest=base.model.values[np.nanargmax(trade.pv.values)],
            low=float(trade.model_low),
            high=float(trade.model_high),
            width=float(trade.model_range),
            error=float(trade.model_range_stderr),
            share=shares[n],
        )


def _parameter_ranges(results: xr.Dataset) -> Iterator[ParameterRange]:
    """The widest, as a share of notional."""
    if "parameter_range" not in results.attrs["risk"]:
        return
    base, places = results.isel(scenario=0), {name: n for n, name in enumerate(results.model.values)}
    models = np.array([places[name] for name in results.primary_model.values])
    widths = base.parameter_range.values[models, np.arange(len(models))]
    with np.errstate(all="ignore"):
        shares = np.nan_to_num(widths / np.abs(base.notional.values), posinf=0.0)
    for n in (n for n in np.argsort(-shares, kind="stable")[:_MOST_ROWS] if shares[n] > 0):
        cell = base.isel(trade=n, model=models[n])
        moves, ends = np.append(0.0, cell.parameter_moves.values), ["", *base.parameter_end.values]
        yield ParameterRange(
            trade=base.trade.values[n],
            currency=base.currency.values[n],
            model=base.primary_model.values[n],
            lowest=ends[moves.argmin()],
            highest=ends[moves.argmax()],
            width=widths[n],
            error=float(cell.parameter_range_stderr),
            share=shares[n],
            model_range=float(cell.model_range),
        )


def _base_quotes(quotes: xr.Dataset) -> pd.DataFrame:
    count = int((np.asarray(quotes.scenario_name.values, object) == "base").sum())
    table = quotes.isel(row=slice(count)).to_dataframe().rename(columns={"model_name": "model"})
    return table.dropna(subset=["market_vol", "model_vol"])


def _smile_fits(table: pd.DataFrame) -> Iterator[SmileFit]:
    """Those that the most models were fitted to, with the worst fits first among equals."""
    rank = table.assign(
        miss=table.error.abs(), smile=table.groupby(["instrument", "calibration_id"]).strike.transform("size") > 1
    )
    rank = rank.groupby(["currency", "instrument"]).agg(
        smile=("smile", "any"), models=("model", "nunique"), miss=("miss", "max")
    )
    for currency, instrument in rank.sort_values(["smile", "models", "miss"], ascending=False).index[:_MOST_SMILES]:
        smile = table[(table.currency == currency) & (table.instrument == instrument)].sort_values("strike")
        fits = smile[smile.calibration_id == smile.groupby("model").calibration_id.transform("first")]
        yield SmileFit(currency, instrument, fits)


@dataclass(frozen=True)
class Overview:
    attributes: Mapping[str, Any]
    sizes: dict[str, int]
    cells: CellCounts
    doubts: list[Doubt]  # those in the totals come first
    risks: list[str]
    book_totals: pd.DataFrame
    delta_ladders: list[Ladder]
    vega_ladders: list[Ladder]
    corr_ladders: list[Ladder]
    sweeps: list[SweepGrid | SweepList]
    model_ranges: list[ModelRange]
    parameter_ranges: list[ParameterRange]
    fits: list[FitErrors]
    smiles: list[SmileFit]

    @classmethod
    def of(cls, store: str, allow_incomplete: bool = False) -> "Overview":
        results, totals, quotes = (
            open_results(store, group=group, allow_incomplete=allow_incomplete)
            for group in (None, TOTALS, "calibration/quotes")
        )
        location, risks = Location.of(store), scalar_risks(results.attrs)
        primary = dict(zip(results.trade.values, results.primary_model.values, strict=True))
        return cls(
            attributes=results.attrs,
            sizes={dim: results.sizes[dim] for dim in ("trade", "model", "scenario")},
            cells=cell_counts(location),
            doubts=sorted(doubts(location), key=lambda doubt: primary[doubt.trade] != doubt.model),
            risks=risks,
            book_totals=_book_totals(totals, risks),
            delta_ladders=_delta_ladders(totals),
            vega_ladders=_vega_ladders(totals),
            corr_ladders=_corr_ladders(totals),
            parameter_ranges=list(_parameter_ranges(results)),
            sweeps=list(_sweeps(totals)),
            model_ranges=list(_model_ranges(results)),
            fits=list(fit_errors(location)),
            smiles=list(_smile_fits(_base_quotes(quotes))),
        )
