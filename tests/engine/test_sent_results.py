"""A task's result gives the same bits whether it stays in its worker or is sent to another."""

import io
import pickle

import numpy as np
import pytest
from support import EURIBOR, job, trade

from riskbatch.engine.scheduling.in_process import price_in_process
from riskbatch.engine.scheduling.shared_inputs import InProcess
from riskbatch.job.load import load_job

DATES = "2027-06-17", "2031-06-17"
TRADES = [
    trade("bermudan", *DATES, 0.03),
    trade("tarn", *DATES, 0.08, coupon_index=EURIBOR, coupon_gearing=-2, coupon_floor=0, target=0.1),
]


class Inspecting(InProcess, pickle.Pickler):
    """Lists the arrays with gaps. Pickling closes those, and BLAS then sums their products in another order."""

    def __init__(self):
        pickle.Pickler.__init__(self, io.BytesIO())
        self.arrays, self.with_gaps = 0, []

    def reducer_override(self, value):
        if isinstance(value, np.ndarray) and value.dtype.kind == "f":
            self.arrays += 1
            self.with_gaps += [] if value.flags.forc else [value.shape]
        return NotImplemented

    def submit(self, stage, function, *arguments):
        result = super().submit(stage, function, *arguments)
        if function.__name__ in ("calibrate", "prepare"):
            self.dump(result)
        return result


@pytest.mark.parametrize("model", ["hull_white", "cheyette_sv", "lmm", "lmm_sv", "markov_functional"])
def test_no_array_changes_its_layout_when_it_is_sent(model):
    sampling, runner = {"paths": 256, "regression_paths": 256}, Inspecting()
    content = job(TRADES, models=model, risk=["delta_ladder", "vega_ladder"], monte_carlo=sampling)
    assert (price_in_process(load_job(content), runner=runner).cells["status"] == "ok").all()
    assert runner.arrays > 10
    assert runner.with_gaps == []
