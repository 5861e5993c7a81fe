"""One worker against two on 80 TARNs under `lmm`, and the scheduler's cost for a task.

The time is that of `riskbatch.run` on a running cluster, from the files to the finished store. The runs go one, two,
two, one, so that a drift in the machine's speed cancels.
"""

import tempfile
import time
from pathlib import Path

import numpy as np
from distributed import Client

import riskbatch
from benchmarks.processes import Processes
from benchmarks.results import row
from benchmarks.scale import random_job

AS_DEPLOYED = {"DASK_DISTRIBUTED__WORKER__PROFILE__ENABLED": "False"}


def timed(job, client, scheduler):
    """Wall seconds, the tasks' and the scheduler's CPU seconds, and the number of tasks."""

    def counters():
        tasks = client.run_on_scheduler(lambda dask_scheduler: dask_scheduler.n_tasks)
        return np.array([time.monotonic(), 0.0, sum(scheduler.cpu_times()[:2]), tasks])

    before, out = counters(), job.with_suffix(".zarr")
    riskbatch.run(job, out, client, overwrite=True)
    used = counters() - before
    used[1] = riskbatch.open_results(out, group="timings").seconds.sum()
    return used


def main():
    with tempfile.TemporaryDirectory() as name, Processes(Path(name), **AS_DEPLOYED) as processes:
        warm, job = (
            random_job(Path(name), f"n{paths}", 80, {"tarn": 1}, models="lmm", monte_carlo={"paths": paths})
            for paths in (8192, 2**17)
        )
        scheduler, _ = processes.scheduler(), processes.worker("--no-nanny")
        with Client(processes.address, set_as_default=False) as client:
            timed(warm, client, scheduler)
            one = timed(job, client, scheduler)
            second = processes.worker("--no-nanny")
            client.wait_for_workers(2)
            timed(warm, client, scheduler)
            two = (timed(job, client, scheduler) + timed(job, client, scheduler)) / 2
            processes.kill(second)
            one = (one + timed(job, client, scheduler)) / 2
    result = f"{one[0]:.0f} s and {two[0]:.0f} s, for {one[1]:.0f} and {two[1]:.0f} CPU s in tasks"
    result += f": {one[0] / two[0]:.2f} times as fast"
    row(
        "80 TARNs on a running cluster of one worker, and of two",
        result,
        target="1.8 times",
        met=one[0] >= 1.8 * two[0],
    )
    row("the scheduler's CPU for each task, idle time included", f"{1e3 * two[2] / two[3]:.1f} ms")
