"""`revalue` prices several jobs in one pass over a cluster, with no store. A cell that they share is priced once."""

import threading
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import cast

import numpy as np

from riskbatch.batch.dispatch import Dispatcher
from riskbatch.batch.journal_entries import priced_in
from riskbatch.batch.pricing_work import Pricing
from riskbatch.engine.planning.digests import cell_digests
from riskbatch.engine.planning.scenarios import ScenarioPlanner
from riskbatch.engine.reducing.columns import COLUMN
from riskbatch.engine.reducing.ledger import Words
from riskbatch.engine.reducing.reduction import Account, Reducer
from riskbatch.engine.scheduling.pricing_units import pricing_units
from riskbatch.engine.valuing.outcomes import Priced
from riskbatch.job.job import Job
from riskbatch.numerics.arrays import Floats


@dataclass(frozen=True, slots=True)
class Price:
    """A price is one trade's value under its primary model. If it has no value, the message says why."""

    value: float
    message: str = ""
    shares: Floats | None = None  # of its error, by direction and sample: two prices on the same paths subtract them
    theta: float = np.nan
    theta_error: float = np.nan


@dataclass(eq=False)
class _JobPricing(Pricing):
    job: int = 0


def _prices(job: Job, account: Account, priced: Sequence[Priced]) -> list[Price]:
    words, pv, theta = Words(), COLUMN["pv"], COLUMN["theta"]
    by_model = dict(zip(job.models, Reducer(job).by_model(account, priced, words), strict=True))
    return [
        Price(
            float(cells.means[pv, 0, trade]),
            words.texts[cells.text["message"][0, trade]],
            cells.shares[0][trade][:, pv] if trade in cells.shares[0] else None,
            float(cells.means[theta, 0, trade]),
            float(cells.errors[theta, 0, trade]),
        )
        for trade, cells in enumerate(map(by_model.__getitem__, job.primary_models))
    ]


def revalue(jobs: Sequence[Job], dispatcher: Dispatcher, stop: threading.Event | None = None) -> list[list[Price]]:
    """Return prices by job and trade. Each job has only its base scenario, and only its trades' primary models."""
    accounts, first_with_digest, repeats = (
        dict[int, Account](),
        dict[str, tuple[int, int]](),
        list[tuple[int, int, str]](),
    )

    def work(number: int, job: Job) -> Iterator[Pricing]:
        planner, sampling = ScenarioPlanner(job), job.settings.monte_carlo.sampling
        ((accounts[number], parts),) = planner.groups([0])
        done: defaultdict[tuple[int, bool, str | None], set[int]] = defaultdict(set)
        for model, cells in cell_digests(parts[0], sampling).cells.items():
            for trade, digest in cells.items():
                if first_with_digest.setdefault(digest, (number, trade)) != (number, trade) and len(parts) == 1:
                    done[0, False, model].add(trade)
                    repeats.append((number, trade, digest))
        for part in parts:
            yield from (
                _JobPricing(unit, sampling, number) for unit in pricing_units(part, planner.partitions(part), done)
            )

    priced: defaultdict[int, list[Priced]] = defaultdict(list)
    for finished_work, result, _ in dispatcher.run(
        (item for n, job in enumerate(jobs) if job.trades for item in work(n, job)), stop
    ):
        pricing = cast(_JobPricing, finished_work)
        priced[pricing.job] += priced_in(pricing.entry(result).value.values)
    prices = [_prices(job, accounts[n], priced.pop(n, [])) if job.trades else [] for n, job in enumerate(jobs)]
    for number, trade, digest in repeats:
        prices[number][trade] = prices[first_with_digest[digest][0]][first_with_digest[digest][1]]
    return prices
