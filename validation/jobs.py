"""The runs that claims cite, and the job for some trades in one of them."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import pandas as pd

from riskbatch.market.conventions.dates import iso
from riskbatch.models.contract import Ability
from riskbatch.models.registry import settings_class
from riskbatch.readers.native.trade_columns import DATES, RATES, TARGETS
from validation import moves
from validation.books import Book
from validation.families.methods import SMALL_SHOCKS, small_shock
from validation.fixings import past_fixings
from validation.markets import Market, Row

_SAMPLING = {"paths": 2048, "regression_paths": 4096}
# Larger than the defaults, so that a bump stands clear of what refitting an exercise rule does to a scenario.
_BUMPS = {"rate": "10bp", "normal_vol": "5bp", "black_vol": "1%"}


def _defaults(model: str) -> Row | None:
    return {}


def _with_formulas(model: str) -> Row | None:
    return {} if Ability.FORWARD_RATE_OPTIONS in settings_class(model).abilities else None


def _with_spreads(model: str) -> Row | None:
    return {} if settings_class(model)(type=model).reads_correlations else None


def _on_paths(model: str) -> Row | None:
    abilities = settings_class(model).abilities
    has_both = Ability.SIMULATION in abilities and abilities & {Ability.LATTICE, Ability.BASKET_OPTIONS}
    return {"method": "monte_carlo"} if has_both else None


def _finer(model: str) -> Row | None:
    fields = settings_class(model).model_fields
    if "grid" not in fields:
        return {"steps_per_year": 4 * fields["steps_per_year"].default} if "steps_per_year" in fields else None
    grid = fields["grid"].default
    nodes = {"x": 3 * grid.x // 2 | 1, "y": 4 * grid.y // 3, "variance": 4 * grid.variance // 3}
    steps = {"steps_per_year": 2 * fields["steps_per_year"].default}
    return steps | {"grid": nodes | {"steps_per_year": 2 * grid.steps_per_year}}


def _with_regimes(settings: Callable[[str], Row | None]) -> Callable[[str], Row | None]:
    return lambda model: settings(model) if "excited_today" in settings_class(model).model_fields else None


@dataclass(frozen=True)
class Run:
    """`settings` gives a model's, or None if it takes no part. With a `shock`, the run is that scenario."""

    settings: Callable[[str], Row | None] = _defaults
    keys: Mapping[str, Any] = field(default_factory=dict)
    shock: Row | None = None
    edit: Callable[[Market], Row] = lambda _: {}  # gives the keys that depend on the market


RUNS = {
    "base": Run(),
    "formulas": Run(_with_formulas),
    "paths": Run(_on_paths),
    "finer": Run(_finer),
    "excited": Run(_with_regimes(_defaults), shock={"excited": 1}),
    "excited_finer": Run(_with_regimes(_finer), shock={"excited": 1}),
    "delta": Run(keys={"risk": ["delta"], "bumps": _BUMPS}),
    "delta_shock": Run(shock={"parallel": _BUMPS["rate"]}),
    "vega": Run(keys={"risk": ["vega"], "bumps": _BUMPS}),
    "vega_shock": Run(shock={name: _BUMPS[name] for name in ("normal_vol", "black_vol")}),
    "correlated": Run(_with_spreads, shock={"correlation": 0.025}),
    "theta": Run(keys={"risk": ["theta"]}),
    "theta_shock": Run(shock={"days": 1}),
    "corr": Run(keys={"risk": ["corr"]}),
    "ladders": Run(keys={"risk": ["delta_ladder", "basis_delta"], "bumps": {"central": True}}),
    "fx_delta": Run(keys={"risk": ["fx_delta"]}),
    "fx_shock": Run(edit=moves.fx_shock),
    "fx_file": Run(edit=partial(moves.one_currency, number=0, size=moves.FX_FALL)),
    "rates_shock": Run(edit=moves.rates_shock),
    "rates_file": Run(edit=moves.rates_of_one_currency),
}
for _side, _sign in moves.SIDES.items():
    RUNS[f"basis_{_side}"] = Run(edit=partial(moves.every_basis, sign=_sign))
    for _number in range(moves.BUMPED_QUOTES):
        RUNS[f"quote_{_number}_{_side}"] = Run(edit=partial(moves.one_quote, number=_number, sign=_sign))
for _number in range(moves.BUMPED_CURRENCIES):
    RUNS[f"fx_{_number}_up"] = Run(edit=partial(moves.one_currency, number=_number, size=moves.FX_BUMP))
# One basis point, for Black quotes at a rate of 5%.
_BASIS_POINT = {"delta": {"parallel": 1e-4}, "vega": {"normal_vol": 1e-4, "black_vol": 20e-4}}
for _measure, _moves in _BASIS_POINT.items():
    RUNS[f"small_{_measure}"] = Run(keys={"risk": [_measure], "bumps": _BASIS_POINT["vega"]})
    for _size in SMALL_SHOCKS:
        RUNS[small_shock(_measure, _size)] = Run(shock={key: _size * move for key, move in _moves.items()})


def _text(column: str, cell: Any) -> str:
    if isinstance(cell, list):
        return ";".join(_text(column, item) for item in cell)
    if isinstance(cell, str):
        return cell
    if column in DATES:
        return iso(cell)
    if column in RATES or column in TARGETS:
        return f"{round(100 * cell, 6):.10g}%"
    return f"{cell:.12g}" if isinstance(cell, float) else str(cell)


def trade_table(book: Book, trades: Sequence[str]) -> pd.DataFrame:
    rows = [
        {"id": name} | {column: _text(column, cell) for column, cell in row.items()}
        for name in trades
        for row in book.trades[name].get("rows", [book.trades[name]])
    ]
    return pd.DataFrame(rows)


def make_job(book: Book, run_name: str, model: str, trades: Sequence[str]) -> Row:
    market, run = book.market, RUNS[run_name]
    job = {
        "as_of": iso(market.as_of),
        "market": pd.DataFrame(market.quotes()),
        "portfolio": trade_table(book, trades),
        "smile_interpolation": market.kind.smile_interpolation,
        "fallbacks": "off",  # these markets are made up, and only borrow the conventions of LIBOR and JIBAR
        "models": {model: run.settings(model)},
        "monte_carlo": _SAMPLING,
        "risk": [],
        **market.linked.job_keys,
        **run.keys,
        **run.edit(market),
    }
    if fixings := past_fixings(market, [book.trades[name] for name in trades]):
        job["fixings"] = pd.DataFrame(fixings)
    return job | ({"scenarios": {"table": {run_name: run.shock}}} if run.shock else {})
