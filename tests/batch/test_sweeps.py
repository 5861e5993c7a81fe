"""Sweeps on a cluster."""

import numpy as np
import pytest
from support import command, job, price, write_job
from swept_book import BOOK, SWAPS, SWEEP

import riskbatch
from benchmarks.processes import same_bits
from riskbatch.batch.dask_tasks import TaskSubmitter
from riskbatch.batch.recorder import Recorder
from riskbatch.engine.planning import partitions
from riskbatch.engine.planning import scenarios as valuations
from riskbatch.storage import writer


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


@pytest.mark.slow
def test_two_sweeps_share_a_cluster_and_a_cancelled_one_resumes(swept, client, tmp_path, monkeypatch):
    write = Recorder._count_as_written

    def write_then_cancel(self, chunks):
        write(self, chunks)
        if self._writer.location.path.endswith("cut"):
            cut._stop.set()

    monkeypatch.setattr(Recorder, "_count_as_written", write_then_cancel)
    long = {"grid": {"parallel": [n / 4e4 for n in range(1600)]}}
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


MIXED = SWEEP | {
    "models": {"market": {}, "hull_white": {}, "lmm": {"factors": 2}},
    "monte_carlo": {"paths": 256, "regression_paths": 1024},
    "scenarios": {
        "grid": {"days": [0, 7], "parallel": [n / 1e3 for n in range(-3, 3)], "normal_vol": ["-90bp", 0, "9bp"]}
    },
}


@pytest.mark.slow
def test_blocks_workers_and_a_stop_change_no_bit(client, tmp_path, monkeypatch):
    monkeypatch.setitem(writer._CHUNKS, "row", 100)  # so that calibrations' rows run on from chunk to chunk
    riskbatch.run(MIXED, tmp_path / "whole", client)
    added, add = [], Recorder.add

    def add_and_stop(self, *arguments):
        add(self, *arguments)
        added.append(arguments[1].cells)
        if self.chunks_written == 1:
            raise KeyboardInterrupt

    monkeypatch.setattr(Recorder, "add", add_and_stop)
    with pytest.raises(KeyboardInterrupt):
        riskbatch.run(MIXED | {"batch": {"partition_size": 1, "task_timeout": 60}}, tmp_path / "cut", client)
    monkeypatch.setattr(partitions, "_STACK", 3)
    monkeypatch.setattr(partitions, "_LONGEST_BLOCK", 0)  # each scenario's paths go in rounds
    monkeypatch.setattr(Recorder, "add", lambda self, *given: added.append(given[1].cells) or add(self, *given))
    results = riskbatch.run(MIXED, tmp_path / "cut", workers=1, resume=True)
    assert same_bits(tmp_path / "cut", tmp_path / "whole")
    assert sum(added) == 37 * 6  # a swap, two cells for each other model and one for the market, none of them twice
    assert results.attrs["cells"] == {name: (results.status == name).sum() for name in ("ok", "unsupported", "failed")}
    assert command("verify", tmp_path / "cut").returncode == 0
    quotes = riskbatch.open_results(tmp_path / "cut", group="calibration/quotes").to_dataframe()
    name = "days=7,parallel=+20bp,normal_vol=+9bp"
    own = quotes[
        (quotes.scenario_name == name)
        & (quotes.calibration_id == results.calibration_id.sel(scenario=name)[1, 2].item())
    ]
    assert own.tenor.tolist() == [7, 6, 5, 4, 3, 2, 1]
    np.testing.assert_allclose(own.model_vol, own.market_vol, atol=1e-9)


def test_a_book_is_planned_and_sent_once_whatever_the_quotes_and_the_mean_reversion(client, monkeypatch):
    plans, names, make_plan, submit = [], [], valuations.make_plan, TaskSubmitter.submit
    monkeypatch.setattr(valuations, "make_plan", lambda *given, **keys: plans.append(1) or make_plan(*given, **keys))
    monkeypatch.setattr(
        TaskSubmitter, "submit", lambda self, *given, **keys: names.append(given[0]) or submit(self, *given, **keys)
    )
    grid = {"parallel": [n / 1e4 for n in range(40)], "models.hull_white.mean_reversion": [0.01, 0.03, 0.05]}
    results = riskbatch.run(SWEEP, client=client, scenarios={"grid": grid})
    assert (len(plans), names.count("keep")) == (1, 3)
    assert len(names) < 60
    slower = price(SWEEP | {"models": {"hull_white": {"mean_reversion": 0.01}}}).pv.values[0]
    assert results.pv.values[1, 1].tobytes() == slower.tobytes() != results.pv.values[2, 1].tobytes()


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


def test_an_axis_that_is_given_twice_is_refused(tmp_path):
    done = command("sweep", "job.yaml", "--grid", "parallel=1bp", "--grid", "parallel=2bp", "--out", tmp_path / "out")
    assert (done.returncode, "each axis of --grid once" in done.stderr) == (2, True)
