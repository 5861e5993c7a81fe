"""Shared helpers for the benchmarks."""

import statistics
import time
from pathlib import Path

from riskbatch.engine.scheduling.shared_inputs import InProcess
from riskbatch.job.load import load_job
from riskbatch.market.market import build_market

SHARED = Path(__file__).resolve().parents[2] / "shared"


def cpu_seconds(work, repeats=3):
    """The least CPU time of a few runs after a warm-up, and the last result. With no repeats, the first run's."""
    seconds = []
    for _ in range(repeats + 1):
        start = time.process_time()
        result = work()
        seconds.append(time.process_time() - start)
    return min(seconds[1:] or seconds), result


def side_by_side(*works, rounds=5):
    """The median CPU time of each, after a warm-up. They take turns, so that a change of load falls on all."""
    seconds = []
    for work in works * (rounds + 1):
        start = time.process_time()
        work()
        seconds.append(time.process_time() - start)
    return [statistics.median(seconds[len(works) + n :: len(works)]) for n in range(len(works))]


def verdict(met):
    return "met" if met else "MISSED"


def first_trade(job):
    """A job's first product, its first model's settings, and its market."""
    loaded = load_job(job)
    trade = loaded.trades[0]
    return trade.product, next(iter(loaded.models.values())), build_market(loaded.markets[trade.currency])


class CalibratingOnce(InProcess):
    """Keeps one model's calibrations to one market from job to job, and the CPU time that they took."""

    def __init__(self):
        self.by_date, self.seconds = {}, 0.0

    def submit(self, stage, function, *arguments):
        if stage != "calibrate":
            return super().submit(stage, function, *arguments)
        name, settings, scopes, states = arguments
        kept, start = self.by_date.setdefault(states.markets[0].as_of, {}), time.process_time()
        kept |= super().submit(stage, function, name, settings, [each for each in scopes if each not in kept], states)
        self.seconds += time.process_time() - start
        return kept
