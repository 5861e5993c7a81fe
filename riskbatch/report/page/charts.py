"""This module draws the page's charts as inline SVG.

Their text stays text, which Matplotlib escapes and never reads as a formula.
"""

import io
import warnings
from collections.abc import Callable, Sequence
from functools import wraps
from typing import Any

import matplotlib as mpl
import numpy as np
import pandas as pd
from markupsafe import Markup
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, FuncFormatter, MaxNLocator

from riskbatch.analysis.overview.market import CurveRates, VolatilityFit
from riskbatch.analysis.overview.sweeps import History
from riskbatch.report.terminal import money, printable

_GAIN, _LOSS, _INK = "#2166ac", "#c8501e", "#1c2330"
_WIDTH, _LONGEST_LABEL, _MOST_ANNOTATED = 4.6, 26, 14
_MARKERS = "os^Dv<>"
_STYLE: Any = {
    "svg.fonttype": "none",
    "svg.hashsalt": "riskbatch",
    "text.parse_math": False,
    "font.size": 8.5,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": "#99a",
    "axes.axisbelow": True,
    "grid.color": "#e4e7ee",
    "legend.frameon": False,
    "legend.fontsize": 8,
}


def _chart(draw: Callable[..., None]) -> Callable[..., Markup]:
    @wraps(draw)
    def svg(*arguments: Any) -> Markup:
        with mpl.rc_context(mpl.rcParamsDefault), mpl.rc_context(_STYLE), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing")  # the browser draws the text, in its own fonts
            figure, text = Figure((_WIDTH, 2.8), layout="constrained"), io.StringIO()
            draw(figure.add_subplot(), *arguments)
            figure.savefig(text, format="svg", metadata=dict.fromkeys(["Creator", "Date", "Format", "Type"]))
        return Markup(text.getvalue()[text.getvalue().index("<svg") :])

    return svg


def _short(labels: Sequence[object]) -> list[str]:
    texts = map(printable, labels)
    return [
        text if len(text) <= _LONGEST_LABEL else f"{text[: _LONGEST_LABEL // 2]}…{text[1 - _LONGEST_LABEL // 2 :]}"
        for text in texts
    ]


def _set_height(axes: Axes, inches: float) -> None:
    figure: Any = axes.figure
    figure.set_figheight(inches)


def _in_percent(value: float, _: object) -> str:
    return f"{100 * value:.3g}%"


@_chart
def bars(axes: Axes, values: pd.Series) -> None:
    _set_height(axes, 0.45 + 0.19 * len(values))
    drawn = axes.barh(range(len(values)), values.fillna(0), color=np.where(values < 0, _LOSS, _GAIN))
    axes.bar_label(drawn, [money(value) if value else "" for value in values], padding=3)
    axes.set_yticks(range(len(values)), _short(values.index))
    axes.set_ylim(len(values) - 0.4, -0.6)
    axes.axvline(0, color="#99a", linewidth=0.8)
    axes.use_sticky_edges = False
    axes.margins(x=0.3)
    axes.xaxis.set(major_formatter=EngFormatter(sep=""), major_locator=MaxNLocator(5))


@_chart
def heat_map(axes: Axes, values: pd.DataFrame) -> None:
    _set_height(axes, min(0.75 + 0.24 * len(values), 7.0))
    figures, formatter = values.to_numpy(np.float64), EngFormatter(places=1, sep="")
    largest = np.nanmax(np.abs(figures), initial=0.0) or 1.0
    mesh = axes.pcolormesh(
        figures, cmap="RdBu", vmin=-1.25 * largest, vmax=1.25 * largest, edgecolors="white", linewidth=0.4
    )
    for axis, labels in ((axes.xaxis, values.columns), (axes.yaxis, values.index)):
        places = np.arange(0, len(labels), -(-len(labels) // (12 if axis is axes.xaxis else 28)))
        axis.set_ticks(places + 0.5, _short(labels[places]))
        axis.set_label_text(labels.name or "")
    axes.invert_yaxis()
    if figures.shape[1] > _MOST_ANNOTATED or len(figures) > 2 * _MOST_ANNOTATED:
        axes.figure.colorbar(mesh, format=EngFormatter(sep=""))
        return
    for (row, column), value in np.ndenumerate(figures):
        text = (
            "-"
            if np.isnan(value)
            else formatter(value)
            if abs(value) >= 1e3
            else f"{value:.0f}" * bool(abs(value) >= 0.5)
        )
        colour, size = "white" if abs(value) > 0.7 * largest else _INK, min(8.0, 62 / figures.shape[1])
        axes.text(column + 0.5, row + 0.5, text, ha="center", va="center", color=colour, fontsize=size)


@_chart
def distribution(axes: Axes, history: History) -> None:
    axes.hist(history.pnl.dropna(), bins=int(np.clip(np.sqrt(len(history.pnl)), 5, 40)), color=_GAIN, alpha=0.75)
    for (level, (loss, _)), style in zip(history.tails.items(), (":", "--"), strict=False):
        axes.axvline(-loss, color=_LOSS, linestyle=style, label=f"VaR {level:.0%}")
    axes.set(xlabel="profit or loss", ylabel="days")
    axes.xaxis.set_major_formatter(EngFormatter(sep=""))
    axes.yaxis.set_major_locator(MaxNLocator(integer=True))
    if history.tails:
        axes.legend()


@_chart
def curves(axes: Axes, rates: Sequence[CurveRates]) -> None:
    lines = []
    for curve in rates:
        lines += axes.plot(curve.zero, marker=".", markersize=4)
        edges = np.append(0.0, curve.forward.index)
        axes.stairs(curve.forward, edges, baseline=None, color=lines[-1].get_color(), alpha=0.45)
    axes.legend(lines, _short([curve.name for curve in rates]))
    axes.set(xlabel="years")
    axes.yaxis.set_major_formatter(FuncFormatter(_in_percent))
    axes.grid()


@_chart
def volatilities(axes: Axes, fit: VolatilityFit, models: Sequence[str]) -> None:
    """Plot market and model volatilities. A model's place in `models` sets its colour, so that all charts agree."""
    _set_height(axes, 2.7 + 0.15 * (len(fit.models) // 2))
    lines, colours = axes.plot(1e4 * fit.market, "o", color=_INK, markersize=4, zorder=3), mpl.colormaps["tab20"]
    for model, model_vols in fit.models.items():
        place = models.index(model)
        style = (
            {"linewidth": 1.4}
            if model in fit.joined
            else {"linestyle": "", "marker": _MARKERS[place % 7], "fillstyle": "none"}
        )
        lines += axes.plot(1e4 * model_vols, color=colours((2 * place + place // 10) % 20), **style)
    low, high = axes.get_ylim()
    axes.set(xlabel="strike" if fit.axis == "strike" else "years to expiry", ylabel="normal volatility, bp")
    axes.set_ylim(min(low, (low + high) / 2 - 2), max(high, (low + high) / 2 + 2))  # or an exact fit would look wild
    if fit.axis == "strike":
        axes.xaxis.set_major_formatter(FuncFormatter(_in_percent))
    axes.figure.legend(lines, _short(["the market's quotes", *fit.models]), loc="outside lower center", ncols=2)
    axes.grid()
