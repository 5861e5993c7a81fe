"""Pricing the books with the product's own tasks, and judging their claims."""

import time
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack
from dataclasses import dataclass, field
from itertools import islice, product
from multiprocessing import get_context
from typing import NamedTuple

import numpy as np

from riskbatch.engine.reducing.columns import Columns
from riskbatch.engine.scheduling.in_process import price_in_process
from riskbatch.job.load import load_job
from validation.books import Book
from validation.claims import Cell, CellKey, Results, Verdict, bucket, judge
from validation.jobs import RUNS, make_job


class Task(NamedTuple):
    book: Book
    run: str
    model: str


@dataclass
class Checked:
    book: Book
    results: Results = field(default_factory=dict)
    verdicts: list[Verdict] = field(default_factory=list)
    seconds: Counter[tuple[str, str]] = field(default_factory=Counter)  # of CPU, by run and model

    @property
    def breaches(self) -> list[Verdict]:
        return [verdict for verdict in self.verdicts if verdict.is_breach]


def price(task: Task) -> tuple[Results, float]:
    started, trades = time.process_time(), task.book.trades_in(task.run)
    job = load_job(make_job(task.book, task.run, task.model, trades))
    arrays = price_in_process(job, scenario=len(job.scenarios) - 1).cells
    figures = {name: values[0] for name, values in arrays.items() if values.ndim == 2 and values.dtype.kind == "f"}
    linked, labels = task.book.market.linked, Columns.of(job).buckets
    for ladder, known in (("delta_ladder", [quote.label for quote in linked.quotes]), ("fx_delta", linked.currencies)):
        for label, suffix in product(known if ladder in job.settings.risk else (), ("", "_stderr")):
            # A bucket that the product leaves out is a risk that it reports as none.
            is_it = np.array([each == label for each in labels[ladder]])
            figures[bucket(ladder, label) + suffix] = arrays[ladder + suffix][0][:, is_it].sum(axis=1)
    results = {
        CellKey(task.run, task.model, trade.id): Cell(
            *(str(arrays[name][0, n]) for name in ("status", "message", "method")),
            arrays["doubts"][0, n].splitlines(),
            {name: float(values[n]) for name, values in figures.items()},
        )
        for n, trade in enumerate(job.trades)
    }
    return results, time.process_time() - started


def _tasks(book: Book, models: Sequence[str]) -> list[Task]:
    runs = [run for run in RUNS if book.trades_in(run)]
    models = models if book.market.kind.has_options else models[:1]  # no model takes part in the others
    return [Task(book, run, model) for run in runs for model in models if RUNS[run].settings(model) is not None]


def judge_all(book: Book, models: Iterable[str], results: Results) -> list[Verdict]:
    return [verdict for model in models for claim in book.claims if (verdict := judge(claim, model, results))]


def check(books: Sequence[Book], models: Sequence[str], workers: int = 1) -> Iterator[Checked]:
    """Each book as it finishes. The workers go on to the next meanwhile."""
    tasks = [_tasks(book, models) for book in books]
    with ExitStack() as stack:
        apply: Callable[..., Iterator[tuple[Results, float]]] = map
        if workers > 1:
            pool = ProcessPoolExecutor(workers, get_context("spawn"))
            stack.callback(pool.shutdown, cancel_futures=True)
            apply = pool.map
        priced = apply(price, [task for own in tasks for task in own])
        for book, own in zip(books, tasks, strict=True):
            checked = Checked(book)
            for task, (results, seconds) in zip(own, islice(priced, len(own)), strict=True):
                checked.results |= results
                checked.seconds[task.run, task.model] = seconds
            checked.verdicts = judge_all(book, models, checked.results)
            yield checked
