"""Scenarios against separate runs on edited markets, and sweeps on a cluster."""

import numpy as np
import pandas as pd
import pytest
from support import EURIBOR, command, day, flat_market, job, price, quote, trade, write_job

import riskbatch
from riskbatch.batch.recorder import Recorder
from riskbatch.job.load import load_job
from riskbatch.market.market import build_market
from riskbatch.shipped import shipped_files

DATES = "2027-06-17", "2034-06-17"
BOOK = [trade("swap", *DATES, 0.03), trade("cap", *DATES, 0.035), trade("bermudan", *DATES, 0.03)]
SWAPS = [quote("swap", EURIBOR, 0.028 + years / 4000, tenor=f"{years}Y") for years in (1, 2, 6, 10, 26)]
VOLS = [each for each in flat_market() if each["type"].endswith("vol")]
MODELS = {"market": {}, "hull_white": {}, "lmm": {"factors": 2}}
KEYS = {"models": MODELS, "monte_carlo": {"paths": 512, "regression_paths": 1024}}
BASE = job(BOOK, SWAPS + VOLS, **KEYS)


def shocked(shock, content=BASE):
    return price(content | {"scenarios": {"table": {"shocked": shock}}}, 1)


def edited(quotes, change):
    return [each | {"value": change(each)} for each in quotes]


CASES = {
    "parallel": ({"parallel": "50bp"}, {"market": edited(SWAPS, lambda q: q["value"] + 0.005) + VOLS}),
    "bucket": (
        {"normal_vol": "10bp", "expiries": ["3Y", "5Y"], "tenors": ["5Y", "10Y"]},
        {
            "market": SWAPS
            + edited(VOLS, lambda q: q["value"] + 0.001 * (q["expiry"] in ("3Y", "5Y") and q["tenor"] in ("5Y", "10Y")))
        },
    ),
    "combined": (
        [{"relative_vol": "-20%"}, {"parallel": "-1%", "index": EURIBOR}],
        {"market": edited(SWAPS, lambda q: q["value"] - 0.01) + edited(VOLS, lambda q: 0.8 * q["value"])},
    ),
    "models": (
        {"models.hull_white.mean_reversion": "6%", "correlation_decay": 0.1},
        {
            "models": MODELS
            | {"hull_white": {"mean_reversion": 0.06}, "lmm": {"factors": 2, "correlation": {"decay": 0.15}}}
        },
    ),
    "date": ({"days": 30}, {"as_of": "2026-07-15"}),
}


@pytest.mark.parametrize("case", CASES)
def test_a_scenario_is_a_separate_run_on_edited_inputs(case):
    shock, changes = CASES[case]
    separate = price(job(BOOK, **{"market": SWAPS + VOLS} | KEYS | changes))
    np.testing.assert_allclose(shocked(shock).pv, separate.pv, rtol=1e-7)
    assert not np.allclose(separate.pv, price(BASE).pv, rtol=1e-4, equal_nan=True)


def test_twists_and_tenors_move_each_quote_by_its_maturity():
    scenarios = {"table": {"twist": {"twist": "40bp"}, "tenors": {"rates": {"2Y": "10bp", "10Y": "-10bp"}}}}
    loaded = load_job(BASE | {"scenarios": scenarios})
    data = loaded.markets["EUR"]
    twist, tenors = (1e4 * (each.market(data).values - data.values)[:5] for each in loaded.scenarios[1:])
    np.testing.assert_allclose(twist, [-20, -20, 0, 20, 20], atol=0.15)
    np.testing.assert_allclose(tenors, [10, 10, 0, -10, -10], atol=0.1)


def test_a_zero_shock_gives_the_bases_bits():
    zero = shocked({"parallel": 0, "relative_vol": 0, "days": 0, "correlation_decay": 0, "models.lmm.factors": 2})
    assert zero.pv.values.tobytes() == price(BASE).pv.values.tobytes()


def test_the_basel_steepener_moves_zero_rates_by_its_formula():
    loaded = load_job(job(BOOK, scenarios="irrbb"))
    data = loaded.markets["EUR"]
    steepener = next(each for each in loaded.scenarios if each.name == "steepener")
    for name, curve in build_market(data).curves.solved.items():
        times = (curve.dates[1:] - day("2026-06-15")) / 365
        moved = curve.log_discounts - build_market(steepener.market(data)).curves.solved[name].log_discounts
        expected = -0.65 * 0.025 * np.exp(-times / 4) + 0.9 * 0.01 * (1 - np.exp(-times / 4))
        np.testing.assert_allclose(moved[1:] / times, expected, atol=1e-9)


@pytest.mark.parametrize("library", shipped_files("scenarios"))
def test_each_shipped_library_prices(library):
    content = BASE | {"scenarios": library}
    assert (price(content, len(load_job(content).scenarios) - 1).status != "failed").all()


def test_an_excited_start_is_not_calibrated_away():
    content = job(BOOK[1:2], SWAPS + VOLS, models=["hull_white", "lmm_two_regime"], monte_carlo={"paths": 2048})
    calm, wild = (shocked({"excited": state}, content).pv.values[:, 0] for state in (0, 1))
    assert wild[0] == calm[0]
    assert wild[1] > 1.02 * calm[1]


def test_a_history_gives_each_days_changes(tmp_path):
    moves = {"2020-03-02": (0, 1), "2020-03-03": (0.001, 1.5), "2020-03-05": (-0.002, 1.2)}
    frames = [
        pd.DataFrame(
            edited(SWAPS, lambda q, r=rate: q["value"] / 2 + r) + edited(VOLS, lambda q, s=scale: 0.004 * s)
        ).assign(date=date)
        for date, (rate, scale) in moves.items()
    ]
    pd.concat(frames).to_csv(tmp_path / "days.csv", index=False)
    for mode, shock in (("absolute", {"normal_vol": -0.0012}), ("relative", {"relative_vol": -0.2})):
        content = BASE | {"scenarios": {"history": tmp_path / "days.csv", "volatilities": mode}}
        assert [each.name for each in load_job(content).scenarios] == ["base", "2020-03-03", "2020-03-05"]
        np.testing.assert_allclose(price(content, 2).pv, shocked(shock | {"parallel": -0.003}).pv, rtol=1e-7)


@pytest.mark.parametrize("rows", ["x;10bp;;5%\nx;;5bp;\n", "x;0,002;;0,05\nx;;−0,05%;\n"], ids=["plain", "commas"])
def test_a_table_file_combines_the_rows_of_one_name(rows, tmp_path):
    (tmp_path / "t.csv").write_text("scenario;parallel;rates_10Y;models.hull_white.mean_reversion\n" + rows, "utf-8")
    found = price(BASE | {"scenarios": {"table": tmp_path / "t.csv"}}, 1)
    np.testing.assert_allclose(found.pv, shocked({"parallel": "15bp", "models.hull_white.mean_reversion": 0.05}).pv)


@pytest.mark.parametrize(
    ("scenarios", "cause"),
    [
        ("rate", "did you mean 'rates'"),
        ({"grid": {"paralel": [0.01]}}, "did you mean 'parallel'"),
        ({"grid": {"parallel": [50]}}, "less than or equal to 0.25"),
        ({"grid": {"parallel": ["1bp", 0.0001]}}, "comes twice"),
        ({"table": {"base": {}}}, "comes twice"),
        ({"table": {"x": {"models.lm.factors": 1}}}, "did you mean 'lmm'"),
        ({"table": {"x": {"models.lmm.factor": 1}}}, "factor"),
        ({"table": {"x": {"parallel": 0.01, "index": "EURIBOR"}}}, "the market has no"),
        ({"grid": {}, "table": {}}, "one of grid, table and history"),
    ],
)
def test_bad_scenarios_are_refused(scenarios, cause):
    with pytest.raises(riskbatch.InputError, match=cause):
        load_job(BASE | {"scenarios": scenarios})


GRID = {"grid": {"parallel": ["-50bp", 0, "50bp"], "normal_vol": ["-90bp", "-10bp", 0, "10bp", "20bp", "30bp"]}}
SWEEP = job(BOOK, SWAPS + VOLS, models=["market", "hull_white"], risk=["delta", "delta_ladder"], scenarios=GRID)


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


def test_risk_everywhere():
    found = shocked({"parallel": 0.005}, SWEEP | {"risk_scenarios": "all"})
    separate = price(SWEEP | {"market": pd.DataFrame(CASES["parallel"][1]["market"])})
    np.testing.assert_allclose(found.delta_ladder, separate.delta_ladder, atol=1e-5)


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
