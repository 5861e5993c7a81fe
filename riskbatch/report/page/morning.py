"""This module fills the page's templates.

Jinja escapes every value, and the page's policy lets only its own script run.
"""

import base64
import hashlib
from importlib.resources import files

import pandas as pd
from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup

from riskbatch.analysis.overview.ladders import Ladder
from riskbatch.analysis.overview.overview import Overview
from riskbatch.analysis.overview.sweeps import SweepGrid
from riskbatch.report.page import charts
from riskbatch.report.page.trade_data import packed_trades
from riskbatch.report.summary import currency_label
from riskbatch.report.terminal import money, with_error
from riskbatch.scenarios.shocks import IN_BP


def _years(time: float) -> str:
    return (
        f"{round(365 * time)}D"
        if time < 0.07
        else f"{round(12 * time)}M"
        if round(12 * time) % 12 and time < 2
        else f"{time:.3g}Y"
    )


def _ladder_chart(ladder: Ladder) -> Markup:
    if ladder.surface is None:
        return charts.bars(ladder.by_quote.rename(lambda label: label.removeprefix(ladder.name).strip()))
    return charts.heat_map(
        ladder.surface.rename(index=_years, columns=_years).rename_axis(index="expiry", columns="tenor")
    )


def _grid_chart(sweep: SweepGrid) -> Markup:
    down, across = (
        pd.Index([f"{1e4 * size:+.4g}bp" if axis.name in IN_BP else f"{size:g}" for size in axis], name=axis.name)
        for axis in sweep.pnl.axes
    )
    return charts.heat_map(pd.DataFrame(sweep.pnl.to_numpy(), down, across))


def morning_page(run: Overview) -> str:
    package = "riskbatch.report.page"
    environment = Environment(
        loader=PackageLoader(package), autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters |= {
        "money": money,
        "with_error": with_error,
        "currency": currency_label,
        "commas": "{:,}".format,
    }
    environment.tests["grid"] = lambda sweep: isinstance(sweep, SweepGrid)
    script, style = ((files(package) / "templates" / name).read_text("utf-8") for name in ("trades.js", "page.css"))
    trades, listed = packed_trades(run.trades)
    return environment.get_template("page.html").render(
        run=run,
        charts=charts,
        ladder_chart=_ladder_chart,
        grid_chart=_grid_chart,
        trades=trades,
        listed=listed,
        style=Markup(style),
        script=Markup(script),
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
    )
