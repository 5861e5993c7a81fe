"""Histories, tables of scenarios, and sweeps that are refused."""

import numpy as np
import pandas as pd
import pytest
from support import price
from swept_book import BASE, SWAPS, VOLS, edited, shocked

import riskbatch
from riskbatch.job.load import load_job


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
        ({"table": {"x": {"parallel": 0.01, "currency": "Euro"}}}, "not a three-letter currency code"),
        ({"grid": {}, "table": {}}, "one of grid, table and history"),
    ],
)
def test_bad_scenarios_are_refused(scenarios, cause):
    with pytest.raises(riskbatch.InputError, match=cause):
        load_job(BASE | {"scenarios": scenarios})
