"""`python -m validation`: exit status 1 on a breach, or if too many cells fail."""

import argparse
import shutil
import sys
from collections.abc import Sequence
from pathlib import Path

from riskbatch.models.registry import model_types
from validation.books import COSTLY_RULES, draw_books
from validation.breaches import describe, write_breach
from validation.markets import CURVES_ALONE, MARKET_KINDS
from validation.reporting import has_passed, summary
from validation.running import check


def _arguments(given: Sequence[str] | None) -> argparse.Namespace:
    parser = argparse.ArgumentParser("python -m validation", description=__doc__)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--trades", type=int, default=2000, help="at least this many, under every model")
    parser.add_argument("--models", nargs="+", choices=list(model_types()), default=list(model_types()))
    parser.add_argument(
        "--markets", nargs="+", choices=[*(kind.name for kind in MARKET_KINDS), CURVES_ALONE], default=[]
    )
    parser.add_argument("--everywhere", nargs="+", choices=COSTLY_RULES, default=[], help="try these on every market")
    parser.add_argument("--workers", type=int, default=2)
    parser.add_argument("--out", type=Path, default=Path(__file__).parent / "breaches", help="for the breaches' jobs")
    return parser.parse_args(given)


def main(given: Sequence[str] | None = None) -> int:
    arguments = _arguments(given)
    books = draw_books(arguments.seed, arguments.trades, arguments.everywhere)
    books = [book for book in books if book.market.kind.name.startswith(tuple(arguments.markets) or "")]
    if not books:
        sys.exit("this seed draws none of those markets for so few trades")
    out = arguments.out / f"seed_{arguments.seed}"
    shutil.rmtree(out, ignore_errors=True)
    out.mkdir(parents=True)
    (out / ".gitignore").write_text("*\n")
    finished = []
    for checked in check(books, arguments.models, arguments.workers):
        finished.append(checked)
        book, name = checked.book, checked.book.market.kind.name
        for number, breach in enumerate(checked.breaches):
            folder = out / f"{name}_{number}_{breach.claim.rule.name}_{breach.model}"
            write_breach(book, breach, folder)
            print(f"BREACH of {describe(book, breach)}\n{folder / 'job.yaml'}\n")
        print(
            f"== {name}: {len(book.trades_in('base'))} trades, {len(checked.verdicts):,} checks, "
            f"{len(checked.breaches)} breaches, {checked.seconds.total():.0f} CPU s\n",
            flush=True,
        )
    print(summary(finished))
    return 0 if has_passed(finished) else 1


if __name__ == "__main__":
    sys.exit(main())
