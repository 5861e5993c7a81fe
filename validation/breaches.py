"""A breach as text, and as a folder that `riskbatch run` takes."""

from pathlib import Path

import pandas as pd
import yaml

from validation.books import Book
from validation.claims import Verdict
from validation.jobs import make_job, trade_table
from validation.markets import Row


def _jobs(book: Book, breach: Verdict) -> dict[str, Row]:
    """By file name: one for each run and model that the claim cites, all on the same trades."""
    trades = list(dict.fromkeys(figure.trade for figure in breach.cells))
    cited = sorted({(figure.run, figure.model or breach.model) for figure in breach.cells})
    names = ["job.yaml", *(f"job_{run}_{model}.yaml" for run, model in cited[1:])]
    return {name: make_job(book, run, model, trades) for name, (run, model) in zip(names, cited, strict=True)}


def describe(book: Book, breach: Verdict) -> str:
    claim, per_bp = breach.claim, breach.claim.notional / 1e4
    lines = [
        f"{claim.rule.name} under {breach.model} on {book.market.kind.name}: {claim.statement}",
        f"misses by {breach.miss / per_bp:.4g} bp of notional, against {breach.tolerance / per_bp:.4g} bp;"
        f" the time value is {claim.time_value * 1e4:.4g} bp.",
        f"This sum must be {claim.target:,.2f}:" if claim.is_equality else "This sum must not be negative:",
    ]
    for figure, cell in breach.cells.items():
        value, error = cell.values[figure.variable], cell.values.get(f"{figure.variable}_stderr", 0)
        source = ", ".join(filter(None, (figure.model, figure.run, cell.method, cell.message)))
        weight = claim.total.weights[figure]
        lines.append(f"  {weight:+.4g} × {figure.variable} of {figure.trade} = {value:,.2f} ± {error:,.2f} ({source})")
    table = trade_table(book, list(dict.fromkeys(figure.trade for figure in breach.cells)))
    return "\n".join([*lines, table.to_csv(index=False).rstrip()])


def write_breach(book: Book, breach: Verdict, folder: Path) -> None:
    folder.mkdir(parents=True)
    (folder / "breach.txt").write_text(describe(book, breach) + "\n", encoding="utf-8")
    for name, job in _jobs(book, breach).items():
        for key, table in job.items():
            if isinstance(table, pd.DataFrame):
                job[key] = "trades.csv" if key == "portfolio" else f"{key}.csv"
                table.to_csv(folder / job[key], index=False)
        (folder / name).write_text(yaml.safe_dump(job, sort_keys=False), encoding="utf-8")
