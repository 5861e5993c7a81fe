"""One small run with ladders, sweeps and awkward labels, for the tests that read a store."""

import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from support import EURIBOR, SOFR, flat_market, job, trade
from typer.testing import CliRunner

import riskbatch
from riskbatch.batch.recorder import Recorder
from riskbatch.cli.main import app

DATES = "2027-06-17", "2032-06-17"
SCRIPT, FORMULA = "<script>document.title='x'</script>", "=SUM(A1)"
TARN = trade("tarn", *DATES, 0.08, coupon_index=EURIBOR, coupon_gearing=-2, coupon_floor=0, target=0.1, book="exotics")
BOOK = [
    trade("swap", *DATES, 0.025, id=FORMULA, book="flow", tag_desk="a"),
    trade("swap", *DATES, 0.045, SOFR, id="007", book="flow", tag_desk="b"),
    trade("swaption", *DATES, 0.03, id=SCRIPT, book="<b>options</b>", tag_desk="a"),
    TARN | {"id": "tarn", "tag_desk": "b"},
    TARN | {"id": "other tarn", "target": 0.12, "tag_desk": "b"},
    trade("swap", "2025-01-06", "2030-01-06", 0.02, id="<img src=x>", book="flow", tag_desk="a"),
]
MARKET = flat_market() + flat_market(SOFR, 0.04)
MOVES = np.cumsum(np.random.default_rng(1).normal(0, 0.001, 11))
HISTORY = pd.concat(
    pd.DataFrame(MARKET).assign(
        date=f"2024-01-{10 + n}", value=lambda q, move=move: q.value + move * (q.type == "zero_rate")
    )
    for n, move in enumerate(MOVES)
)
KEYS = {"models": ["market", "hull_white"], "monte_carlo": {"paths": 1024}}
SWEEPS = [{"grid": {"parallel": ["-1%", "1%"], "relative_vol": [0, 0.2]}}, {"history": HISTORY}]
JOB = job(BOOK, MARKET, risk=["delta", "delta_ladder", "vega_ladder"], scenarios=SWEEPS, **KEYS)


def stopped_at_its_last_step(content, out, **options):
    def fail(*_):
        raise OSError("the disk is full")

    with pytest.MonkeyPatch.context() as patched:
        patched.setattr(Recorder, "finish", fail)
        with pytest.raises(riskbatch.RunError, match="disk is full"):
            riskbatch.run(content, out, **options)


def invoke(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False).stdout


def table(*arguments):
    return pd.DataFrame(json.loads(invoke(*arguments, "--format", "json")))


def primary(store, name="pv"):
    results = xr.open_zarr(store).load()
    return results[name].sel(model=xr.DataArray(list(results.primary_model.values), dims="trade"))
