"""100 Hull-White Bermudans with both ladders, against ORE: the CPU time of each whole process, with one worker.

ORE makes 73 bumps on its coarse grid. The converged prices come from a second method on our calibrated models:
the trapezoid rule on a uniform grid of 32,769 nodes, with each step a convolution.
"""

import shutil
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.signal import fftconvolve

import riskbatch
from benchmarks.processes import TOOLS, measured
from benchmarks.results import row
from benchmarks.timing import SHARED
from riskbatch.job.load import load_job
from riskbatch.market.conventions.dates import years
from riskbatch.market.market import build_market
from riskbatch.models.hull_white.dynamics import basket_loadings
from riskbatch.pricing.calibration_basket import calibration_basket_of

CASE = SHARED / "cases/bermudan_book"
ORE_PYTHON = TOOLS.parent / "ore/bin/python"
ORE_PROGRAM = "import ORE; settings = ORE.Parameters(); settings.fromFile('ore.xml'); ORE.OREApp(settings).run()"


def converged(product, settings, market):
    model, gains = (
        settings.calibrate(market, calibration_basket_of(product, market.as_of)),
        product.exercise_baskets(market.curves),
    )
    loadings = basket_loadings(model.mean_reversion, gains, market.as_of)
    variances = model.variance(years(gains.dates - market.as_of))
    z = np.linspace(-9, 9, 2**15 + 1) * np.sqrt(variances[-1])
    held, owner = np.zeros(len(z)), gains.owner
    for date, step in reversed(list(enumerate(np.diff(variances, prepend=0.0)))):
        h, density = loadings[owner == date, None], np.exp(-0.5 * z**2 / step)
        gain = gains.weights[owner == date] @ np.exp(-h * z - 0.5 * h**2 * variances[date])
        held = fftconvolve(np.maximum(gain, held), density / density.sum(), "same")
    return product.exercise.position * held[len(z) // 2]


def worst(found, expected):
    return float(np.abs(np.asarray(found) / expected - 1).max())


def main():
    job, fine = load_job(CASE / "job.yaml"), pd.read_csv(CASE / "expected.csv").value.values
    market = build_market(job.markets["EUR"])
    exact = [converged(each.product, job.models["hull_white"], market) for each in job.trades]
    with tempfile.TemporaryDirectory() as name:
        command = TOOLS / "riskbatch", "run", CASE / "job.yaml", "--workers", 1, "--out"
        ours = float(np.median([measured(*command, Path(name, f"{n}.zarr")).cpu for n in range(4)][1:]))
        found = riskbatch.open_results(Path(name, "0.zarr")).squeeze().load()
        miss, rungs = worst(found.pv, exact), found.sizes["curve_quote"] + found.sizes["vol_quote"]
        print(f"riskbatch: {ours:.1f} CPU s for {rungs} rungs; at worst {miss:.5%} from converged,", end=" ")
        print(f"and {worst(found.pv, fine):.2%} from ORE's fine grid")
        if not ORE_PYTHON.exists():
            print("ORE is not timed: `make bench` installs it")
            return
        for folder in ("peers", "markets"):
            shutil.copytree(SHARED / folder, Path(name, folder))
        (folder := Path(name, "peers/ore")).chmod(0o700)
        theirs = measured(ORE_PYTHON, "-c", ORE_PROGRAM, cwd=folder).cpu
        coarse = pd.read_csv(folder / "Output/scenario.csv").groupby("#TradeId")["Base NPV"].first()
    work = "100 Bermudans with both ladders: the whole command's CPU time, on one worker"
    result = f"{ours:.1f} s for {rungs} buckets, against {theirs:.0f} s for 73 bumps in ORE 1.8.17"
    is_met = theirs >= 50 * ours and miss <= 1e-3
    row(work, f"{result}: {theirs / ours:.0f} times as fast", target="50 times", met=is_met)
    result = f"ours {miss:.5%} from converged; ORE's coarse grid {worst(coarse, fine):.1%} from its fine one"
    row("their worst price", result)
