"""Small jobs for tests, and a way to price them in this process."""

import datetime
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from riskbatch.cli.demo import DEMO_FILES
from riskbatch.engine.reducing.columns import Columns
from riskbatch.engine.scheduling.in_process import price_in_process
from riskbatch.engine.valuing.tasks import run_task
from riskbatch.job.load import load_job
from riskbatch.market.conventions.dates import day_number
from riskbatch.market.market import Market, build_market
from riskbatch.pricing.calibration_basket import calibration_basket_of
from riskbatch.scenarios.bumps import LADDERS
from riskbatch.storage.schema import variable

ROOT = Path(__file__).parent.parent
SHARED = ROOT.parent / "shared"
NO_SHARED = "the outside references in ../shared are not here"
needs_shared = pytest.mark.skipif(not SHARED.is_dir(), reason=NO_SHARED)

AS_OF = "2026-06-15"
EURIBOR, ESTR, SOFR = "EUR-EURIBOR-6M", "EUR-ESTR", "USD-SOFR"
ANNUAL = {
    "currency": "EUR",
    "tenor": "12M",
    "day_count": "30/360",
    "calendar": "none",
    "fixing_days": 0,
    "fixed_frequency": "12M",
}


def slow_but(cases, *kept):
    """Parameters of which `make test` runs the kept ones, and `make validate` the rest."""
    assert all(case in cases for case in kept)
    return [case if case in kept else pytest.param(case, marks=pytest.mark.slow) for case in cases]


def day(text):
    return day_number(datetime.date.fromisoformat(text))


def quote(type, index, value, expiry=None, tenor=None, strike=None, **more):
    return {"type": type, "index": index, "expiry": expiry, "tenor": tenor, "strike": strike, "value": value, **more}


def flat_market(index=EURIBOR, rate=0.03, vol=0.008, kind="normal", slope=0.0, **more):
    """One curve that rises by `slope` over 40 years, with one swaption and one caplet volatility."""
    quotes = [quote("zero_rate", index, rate + slope * years / 40, tenor=f"{years}Y") for years in (1, 5, 10, 20, 40)]
    for expiry in (1, 3, 5, 10, 15):
        quotes += [quote(f"swaption_{kind}_vol", index, vol, f"{expiry}Y", f"{n}Y", **more) for n in (1, 5, 10)]
        quotes.append(quote(f"caplet_{kind}_vol", index, vol, f"{expiry}Y", **more))
    return quotes


def trade(type, start, end, rate, index=EURIBOR, id=None, **columns):
    takes_side = not type.endswith(("cap", "floor"))
    row = {"id": id or type, "type": type, "index": index, "start": start, "end": end, "rate": rate, "notional": 1e6}
    return row | ({"side": "pay"} if takes_side else {}) | columns


def job(trades, market=None, fixings=None, **keys):
    """A job on the demo's market unless another is given."""
    ids = [row["id"] for row in trades]
    rows = [row | {"id": f"{row['id']}{n}"} if ids.count(row["id"]) > 1 else row for n, row in enumerate(trades)]
    content = {
        "as_of": AS_OF,
        "market": DEMO_FILES / "market.csv" if market is None else pd.DataFrame(market),
        "portfolio": pd.DataFrame(rows),
        "models": "market",
        "risk": [],
    }
    if fixings is not None:
        content["fixings"] = (
            fixings if isinstance(fixings, Path) else pd.DataFrame(fixings, columns=["date", "index", "value"])
        )
    return content | keys


def price(content, scenario=0):
    """One scenario's variables by (model, trade)."""
    loaded = load_job(content)
    cells = price_in_process(loaded, scenario).cells
    coords = {"model": list(loaded.models), "trade": [each.id for each in loaded.trades]}
    coords |= {LADDERS[name]: labels for name, labels in Columns.of(loaded).buckets.items()}
    return xr.Dataset({name: (variable("/", name).dims[1:], values) for name, values in cells.items()}, coords)


def values(trades, market=None, fixings=None, **keys):
    """The first model's prices, all of which must be there."""
    results = price(job(trades, market, fixings, **keys)).isel(model=0)
    assert (results.status == "ok").all(), results.message.values
    return results.pv.values


def assert_within_error(results, expected, bias=0.0, variable="pv"):
    """Within four standard errors, plus a stated bias."""
    assert (results.status == "ok").all(), results.message.values
    found, error = results[variable].values, results[f"{variable}_stderr"].values
    np.testing.assert_array_less(np.abs(found - expected), 4 * error + bias + 1e-6)


@dataclass
class Setup:
    """The first trade of a job, with its market and the first model calibrated for it."""

    loaded: object
    market: Market
    product: object
    settings: object
    model: object


def set_up(content):
    loaded = load_job(content)
    first, settings = loaded.trades[0], next(iter(loaded.models.values()))
    market = build_market(loaded.markets[first.currency])
    scope = settings.scope(calibration_basket_of(first.product, market.as_of))
    return Setup(loaded, market, first.product, settings, run_task(settings.calibrate, market, scope))


def command(*arguments, cwd=None, **options):
    """The real command, in its own process."""
    program = Path(sys.executable).with_name("riskbatch")
    return subprocess.run([program, *map(str, arguments)], capture_output=True, text=True, cwd=cwd, **options)


def install_model(folder, name, settings, source):
    """A package that registers a model, for a process with this folder on its path."""
    (folder / f"{name}.py").write_text(source, encoding="utf-8")
    (info := folder / f"{name}-1.dist-info").mkdir()
    (info / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {name}\nVersion: 1\n")
    (info / "entry_points.txt").write_text(f"[riskbatch.models]\n{name} = {name}:{settings}\n")


def write_job(folder, content):
    """The same job as files; returns the job file."""
    import yaml

    folder.mkdir(exist_ok=True)
    keys = dict(content)
    for role in ("market", "portfolio", "fixings"):
        if isinstance(keys.get(role), pd.DataFrame):
            keys[role].to_csv(folder / f"{role}.csv", index=False)
            keys[role] = f"{role}.csv"
        elif role in keys:
            keys[role] = str(keys[role])
    (folder / "job.yaml").write_text(yaml.safe_dump(keys, sort_keys=False))
    return folder / "job.yaml"
