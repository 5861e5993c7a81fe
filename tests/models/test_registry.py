"""Plug-ins of earlier releases, and loading a family only when it calibrates."""

import os
import subprocess
import sys
from importlib import import_module

import numpy as np
import pytest
from support import EURIBOR, ROOT, assert_within_error, command, flat_market, install_model, job, trade, write_job

import riskbatch
from riskbatch.former_names import MOVED
from riskbatch.models import contract

DATES = "2028-06-19", "2033-06-19"
# All that the contract's module held at c81203a, the types of its protocols included.
RELEASED_NAMES = """Ability BasketOptions Baskets CalibratedSettings CouponFormulas Exposure Fit Floats Ints Lattice
LatticeModel Market MarketStack Model ModelSettings NearbyCalibration NearbyValues Paths Rate RateDistribution Section
Simulator SingleRates"""


def test_a_plugin_written_for_c81203a_prices_on_a_cluster(tmp_path):
    source = (ROOT / "tests/fixtures/plugin_of_c81203a.py").read_text(encoding="utf-8")
    install_model(tmp_path, "ho_lee", "HoLeeSettings", source)
    rows = [trade(kind, *DATES, 0.031) for kind in ("cap", "swaption", "bermudan")]
    models = {"market": {}, "ho_lee": {"scale": "100%"}, "paths": {"type": "ho_lee", "method": "monte_carlo"}}
    file = write_job(tmp_path, job(rows, flat_market(), models=models, risk=["delta", "vega", "theta", "vega_ladder"]))
    done = command(
        "run", file, "--out", tmp_path / "out", "--workers", 1, env=os.environ | {"PYTHONPATH": str(tmp_path)}
    )
    assert done.returncode == 3, done.stderr
    quoted, formulas, paths = (riskbatch.open_results(tmp_path / "out").isel(scenario=0, model=n) for n in range(3))

    assert formulas.status.values.tolist() == ["ok", "ok", "failed"]
    assert "no formula for several" in formulas.message.values[2]
    for name in ("pv", "delta", "vega", "theta"):
        assert formulas[name].values[0] == pytest.approx(quoted[name].values[0], rel=1e-6)
    for name in ("pv", "vega"):
        assert_within_error(paths.isel(trade=1), formulas[name].values[1], variable=name)
    assert paths.pv[2] > paths.pv[1]


def test_a_plugin_written_for_f86b5e8_gives_its_ladders_by_its_own_adjoint(tmp_path):
    source = (ROOT / "tests/fixtures/plugin_of_f86b5e8.py").read_text(encoding="utf-8")
    install_model(tmp_path, "adjoint", "HoLeeSettings", source)
    install_model(tmp_path, "bumped", "BumpedSettings", source)
    note = {"coupon_index": EURIBOR, "coupon_gearing": -1, "coupon_floor": 0, "target": 0.06}
    rows = [trade("cap", *DATES, 0.031), trade("swaption", *DATES, 0.031), trade("tarn", *DATES, 0.05, **note)]
    keys = {"risk": ["delta_ladder", "vega_ladder"], "monte_carlo": {"paths": 4096}}
    file = write_job(tmp_path, job(rows, flat_market(), models=["adjoint", "bumped"], **keys))
    done = command(
        "run", file, "--out", tmp_path / "out", "--workers", 1, env=os.environ | {"PYTHONPATH": str(tmp_path)}
    )
    assert done.returncode == 0, done.stderr
    results = riskbatch.open_results(tmp_path / "out").isel(scenario=0)
    for adjoint, bumped in (results.delta_ladder.values, results.vega_ladder.values):
        assert not np.array_equal(adjoint, bumped)
        assert (np.abs(adjoint - bumped).sum(axis=1) < 0.01 * np.abs(bumped).sum(axis=1)).all()


def test_the_contract_keeps_its_names():
    assert set(RELEASED_NAMES.split()) <= set(vars(contract))


@pytest.mark.parametrize("former", MOVED)
def test_a_former_name_is_the_module_itself(former):
    module = import_module(f"riskbatch.{former}")
    assert module is sys.modules[module.__spec__.name]
    assert module.__name__ == f"riskbatch.{MOVED[former]}"


def test_checking_and_planning_every_model_loads_no_compiled_code(tmp_path):
    file = write_job(tmp_path, job([trade("bermudan", *DATES, 0.03)], flat_market(), models="full"))
    program = (
        "import sys; from riskbatch.engine.planning.estimate import estimate; from riskbatch.job.load import load_job; "
        f"estimate(load_job({str(file)!r})); print('numba' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", program], capture_output=True, text=True).stdout == "False\n"
