"""Totals, primary models and model ranges."""

import numpy as np
import pandas as pd
import pytest
from support import job, trade

from riskbatch.engine.scheduling.in_process import price_in_process
from riskbatch.errors import InputError
from riskbatch.job.load import load_job

DATES = "2027-06-17", "2034-06-17"
SWAPTION, BERMUDAN = trade("swaption", "2029-03-19", "2035-03-19", 0.03), trade("bermudan", *DATES, 0.027)
MODELS = {"market": {}, "hull_white": {}, "lmm": {"factors": 2}}


def test_primary_models_totals_and_model_ranges():
    rows = [SWAPTION, BERMUDAN, BERMUDAN | {"model": "lmm"}, trade("cap", *DATES, 0.03)]
    content = job(rows, models=MODELS, primary={"cap": "hull_white"}, monte_carlo={"paths": 1024})
    assert load_job(content).primary_models == ["market", "hull_white", "lmm", "hull_white"]
    cells, totals, _ = price_in_process(load_job(content))
    chosen = cells["pv"][[0, 1, 2, 1], range(4)]
    assert (totals["pv"][0, 0], totals["pv_stderr"][0, 0]) == pytest.approx((chosen.sum(), cells["pv_stderr"][2, 2]))
    np.testing.assert_allclose(
        cells["model_range"], pd.DataFrame(cells["pv"]).agg(lambda each: each.max() - each.min())
    )
    assert cells["model_count"].tolist() == [3, 2, 2, 3]

    only, same, _ = price_in_process(load_job(content | {"primary_only": True}))
    assert (only["status"] == "ok").sum() == 4
    assert same["pv"].tobytes() == totals["pv"].tobytes()
    assert price_in_process(load_job(content | {"primary": "market"})).totals["missing"][0, 0] == 1
    with pytest.raises(InputError, match="no model is 'lm'; did you mean 'lmm'"):
        load_job(content | {"primary": {"cap": "lm"}})
