"""Sweeps on a cluster."""

import numpy as np
import pytest
from support import command, job, write_job
from swept_book import BOOK, SWAPS, SWEEP

import riskbatch
from riskbatch.batch.recorder import Recorder


@pytest.fixture(scope="module")
def swept(client):
    return riskbatch.run(SWEEP, client=client)


def test_a_grid_unstacks_and_a_bad_scenario_fails_alone(swept):
    grid = swept[["pv", "status"]].drop_sel(scenario="base").set_index(scenario=["parallel", "normal_vol"]).unstack()
    assert grid.pv.sel(parallel=0, normal_vol=0).values.tobytes() == swept.pv.values[0].tobytes()
    failed = (grid.status == "failed").any(["model", "parallel"])
    assert failed.sel(normal_vol=-0.009).values.tolist() == [False, True, True]
    assert not failed.drop_sel(normal_vol=-0.009).any()
    assert np.isfinite(swept.delta_ladder[0, 1]).all()
    assert np.isnan(swept.delta[1:]).all()


def test_two_sweeps_share_a_cluster_and_a_cancelled_one_resumes(swept, client, tmp_path, monkeypatch):
    write = Recorder._write

    def write_then_cancel(self, scenarios):
        write(self, scenarios)
        if self._writer.location.path.endswith("cut"):
            cut._stop.set()

    monkeypatch.setattr(Recorder, "_write", write_then_cancel)
    long = {"grid": {"parallel": [n / 1e4 for n in range(60)]}}
    cut, whole = (
        riskbatch.submit(SWEEP, tmp_path / "cut", client, scenarios=long),
        riskbatch.submit(SWEEP, client=client),
    )
    assert not whole.done()
    assert whole.progress < 1
    assert whole.result(120).pv.values.tobytes() == swept.pv.values.tobytes()
    assert whole.progress == 1
    with pytest.raises(riskbatch.RunError, match="cancelled"):
        cut.result(120)
    monkeypatch.undo()
    status = riskbatch.open_results(tmp_path / "cut", allow_incomplete=True).status
    assert (status[0] != "pending").all()
    assert (status[-1] == "pending").all()
    resumed = riskbatch.run(SWEEP, tmp_path / "cut", client, scenarios=long, resume=True)
    assert (
        resumed.pv.sel(scenario="parallel=+50bp").values.tobytes()
        == swept.pv.sel(scenario="parallel=+50bp,normal_vol=+0bp").values.tobytes()
    )
    assert (resumed.status != "pending").all()
    names = riskbatch.open_results(tmp_path / "cut", group="calibration/quotes").scenario_name.to_series()
    assert names.value_counts().nunique() == 1


def test_cancel_waits_and_bad_input_comes_through_the_handle(client, tmp_path):
    handle = riskbatch.submit(SWEEP, tmp_path / "out", client)
    handle.cancel()
    assert handle.done()
    with pytest.raises(riskbatch.InputError, match="nothing is shipped"):
        riskbatch.submit(SWEEP, client=client, scenarios="nothing").result()


def test_the_sweep_command(client, tmp_path):
    file = write_job(tmp_path, job(BOOK[:1], SWAPS))
    done = command(
        "sweep",
        file,
        "irrbb",
        "--grid",
        "twist=-10bp,10bp",
        "--out",
        tmp_path / "out",
        "--scheduler",
        client.scheduler.address,
    )
    assert done.returncode == 0, done.stderr
    assert list(riskbatch.open_results(tmp_path / "out").scenario.values[-3:]) == [
        "short rates down",
        "twist=-10bp",
        "twist=+10bp",
    ]
