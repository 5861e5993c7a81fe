"""A job's results have these labels along their axes."""

from typing import Any

import numpy as np

from riskbatch.engine.reducing.columns import Columns
from riskbatch.job.job import Job
from riskbatch.market.conventions.dates import years
from riskbatch.scenarios.bumps import LADDERS, bucket_unit
from riskbatch.scenarios.quote_table import expiry_and_tenor

Labels = dict[str, list[Any]]


def shared_axes(job: Job, columns: Columns) -> Labels:
    """Return the axes that the cells share with the totals: the scenarios, and each ladder's buckets."""
    buckets = {axis: list(columns.buckets[name]) for name, axis in LADDERS.items()}
    return {"scenario": [scenario.name for scenario in job.scenarios], **buckets}


def cell_axes(job: Job) -> Labels:
    return {"model": list(job.models), "trade": [trade.id for trade in job.trades]}


def cell_labels(job: Job) -> Labels:
    """Return the coordinates of the models and the trades."""
    tags = sorted({name for trade in job.trades for name in trade.text if name.startswith("tag_")})
    return {
        "model_type": [settings.type for settings in job.models.values()],
        "trade_type": [trade.terms.type if trade.terms else trade.text.get("type", "") for trade in job.trades],
        "currency": [trade.currency for trade in job.trades],
        "book": [trade.book for trade in job.trades],
        "notional": [trade.terms.notional if trade.terms else np.nan for trade in job.trades],
        "primary_model": job.primary_models,
        **{tag: [trade.text.get(tag, "") for trade in job.trades] for tag in tags},
    }


def shared_labels(job: Job, columns: Columns) -> Labels:
    """Return the coordinates of the scenarios and of the ladders' quotes."""
    axes = dict.fromkeys(axis for scenario in job.scenarios for axis in scenario.axes)
    quotes = {
        label: quote for data in job.markets.values() for quote in data.quotes for label in (quote.label, quote.bucket)
    }
    ends = {
        data.quotes[row].label: float(years(node - data.as_of))
        for data in job.markets.values()
        for curve in data.curves
        for row, node in zip(curve.rows, curve.nodes, strict=True)
    }
    curves, vols = (
        [quotes[label] for label in labels]
        for labels in map(columns.buckets.__getitem__, ("delta_ladder", "vega_ladder"))
    )
    places = [expiry_and_tenor(quote, job.settings.as_of) for quote in vols]
    return {
        "sweep": [scenario.sweep for scenario in job.scenarios],
        **{axis: [scenario.axes.get(axis, np.nan) for scenario in job.scenarios] for axis in axes},
        "curve": [quote.curve_name for quote in curves],
        "curve_tenor": [ends[quote.label] for quote in curves],
        "curve_currency": [quote.currency(job.indices) for quote in curves],
        "curve_unit": [bucket_unit(quote, job.settings.bumps) for quote in curves],
        "vol_surface": [f"{quote.index} {quote.instrument}" for quote in vols],
        "vol_expiry": [expiry for expiry, _ in places],
        "vol_tenor": [tenor for _, tenor in places],
    }
