"""Built-in types written as formulas, against themselves; what other formulas cost; and the kernels that 1,000 compile.

Each time is from reading the row to its price, `delta` and `vega` under `lmm`, less the calibrations.
"""

import numpy as np
import pandas as pd
from numba.core import event

from benchmarks.results import row
from benchmarks.timing import CalibratingOnce, side_by_side
from riskbatch.cli.demo import DEMO_FILES
from riskbatch.engine.scheduling.in_process import price_in_process
from riskbatch.job.load import load_job
from validation.formulas import FormulaWriter

INDEX, CALLED = "EUR-EURIBOR-6M", {"call_right": "short"}
NOTE = {
    "type": "structured_swap",
    "index": INDEX,
    "side": "receive",
    "notional": 1e7,
    "start": "2026-12-17",
    "end": "10Y",
}
INVERSE = {"coupon_index": INDEX, "coupon_gearing": -1, "coupon_floor": 0}
TARN = "min(max(5.5% - index, 0), (15% - paid) / accrual)"
# A name, the built-in type, the same as a formula, and a formula near it that is no standard coupon.
KINDS = [
    (
        "TARN",
        {"type": "tarn", "rate": "5.5%", "target": "15%"} | INVERSE,
        {"coupon_formula": TARN, "ends_when": "paid + coupon * accrual >= 15%"},
        {"coupon_formula": TARN, "ends_when": "paid + coupon * accrual >= 15% or index > 8%"},
    ),
    (
        "snowball",
        {"type": "snowball", "rate": "2.5%", "previous_coupon": "3%"},
        {"coupon_formula": "max(previous + 2.5% - index, 0)", "previous_coupon": "3%"},
        {"coupon_formula": "max(previous + 2.5% - index, previous / 2)", "previous_coupon": "3%"},
    ),
    (
        "callable range",
        {"type": "range_accrual", "rate": "3.8%", "range_upper": "3.5%"} | CALLED,
        {"coupon_formula": "3.8% * days(index <= 3.5%)"} | CALLED,
        {"coupon_formula": "3.8% * days(index <= 1% or 1.5% <= index <= 3.5%)"} | CALLED,
    ),
]


def job_of(rows, **keys):
    book = pd.DataFrame([NOTE | row | {"id": str(n)} for n, row in enumerate(rows)])
    return {"as_of": "2026-06-15", "market": DEMO_FILES / "market.csv", "portfolio": book, "models": ["lmm"]} | keys


def random_rows(seed, count):
    """Different formulas, a third with an ending and a tenth with a call right."""
    random, rows = np.random.default_rng(seed), {}
    writer = FormulaWriter(random, ["index", "CMS5Y"], ["2%", "2.7%", "3.5%"], ["previous", "paid"])
    while len(rows) < count:
        ends_when = writer.condition(1) if random.random() < 0.3 else None
        terms = {"end": "3Y", "previous_coupon": "3%", "range_frequency": "3M", "ends_when": ends_when}
        rows[f"max(min({writer.rate(2)}, 20%), -5%)"] = terms | (CALLED if random.random() < 0.1 else {})
    return [terms | {"coupon_formula": text} for text, terms in rows.items()]


def kernels_compiled(rows):
    """Returns how many kernels were compiled or loaded to price these rows with a ladder, and their statuses."""
    job = job_of(rows, risk=["delta_ladder"], monte_carlo={"paths": 256, "regression_paths": 256})
    with event.install_recorder("numba:compiler_lock") as recorder:
        cells = price_in_process(load_job(job), 0).cells
    return len(recorder.buffer) // 2, cells["status"][0]


def main():
    executor = CalibratingOnce()
    for name, *rows in KINDS:
        jobs = [job_of([each], risk=["delta", "vega"]) for each in rows]
        works = [lambda job=job: price_in_process(load_job(job), 0, executor) for job in jobs]
        built_in, formula, other = side_by_side(*works)
        result = f"{formula / built_in:.2f} times the built-in type's {built_in:.2f} s"
        result += f"; {other / built_in:.1f} times for one with no standard form"
        work = f"a {name} as a formula, with `delta` and `vega` under `lmm`"
        row(work, result, target="1.2 times", met=formula <= 1.2 * built_in)
    kernels_compiled([each for _, *rows in KINDS for each in rows] + random_rows(0, 20))  # loads those that there are
    count, statuses = kernels_compiled(random_rows(1, 1000))
    work = f"1,000 different formulas, of which {(statuses == 'ok').sum()} can be priced"
    row(work, f"{count} kernels are compiled", target="none", met=not count)
