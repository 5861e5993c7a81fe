"""The totals: what each model refused or doubted, and how each rule fared."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence

import pandas as pd

from riskbatch.remarks import DOUBT
from validation.rules import RULES
from validation.running import Checked

MOST_FAILED = 0.02  # of the supported cells: refusing is not mending


def _cells(books: Sequence[Checked]) -> Iterator[tuple[str, str, str]]:
    """Each supported cell's model, outcome and reason. A trade counts once, with its worst outcome in any run."""
    for checked in books:
        troubles = {}
        for key, cell in sorted(checked.results.items(), key=lambda item: item[1].status == "failed"):
            if cell.status == "failed" or cell.doubts:
                troubles[key.model, key.trade] = (
                    ("doubted", DOUBT + cell.doubts[0]) if cell.doubts else ("failed", cell.message)
                )
        supported = {
            (key.model, key.trade): ("clean", "")
            for key, cell in checked.results.items()
            # The close strikes are many and cheap, and would flatter the share.
            if cell.status != "unsupported" and key.run != "formulas"
        }
        yield from ((model, *outcome) for (model, _), outcome in (supported | troubles).items())


def share_that(outcome: str, books: Sequence[Checked]) -> float:
    outcomes = [each for _, each, _ in _cells(books)]
    return outcomes.count(outcome) / len(outcomes)


def has_passed(books: Sequence[Checked]) -> bool:
    return share_that("failed", books) <= MOST_FAILED and not any(checked.breaches for checked in books)


def model_table(books: Sequence[Checked]) -> str:
    counts = Counter((model, outcome) for model, outcome, _ in _cells(books))
    seconds = sum((checked.seconds for checked in books), Counter())
    rows = {}
    for model in dict.fromkeys(model for model, _ in counts):
        cells = sum(counts[model, outcome] for outcome in ("clean", "failed", "doubted"))
        rows[model] = {
            "supported": cells,
            "failed": f"{counts[model, 'failed'] / cells:.1%}",
            "doubted": f"{counts[model, 'doubted'] / cells:.1%}",
            "breaches": sum(breach.model == model for checked in books for breach in checked.breaches),
            "CPU s": round(sum(spent for (_, name), spent in seconds.items() if name == model)),
        }
    return pd.DataFrame.from_dict(rows, orient="index").to_string()


def rule_table(books: Sequence[Checked]) -> str:
    rows = {}
    for rule in RULES:
        verdicts = [verdict for checked in books for verdict in checked.verdicts if verdict.claim.rule == rule]
        rows[rule.name] = {
            "checks": len(verdicts),
            "breaches": sum(verdict.is_breach for verdict in verdicts),
            "worst miss / tolerance": f"{max((each.miss / each.tolerance for each in verdicts), default=0):.2f}",
        }
    return pd.DataFrame.from_dict(rows, orient="index").to_string()


def without_figures(reason: str) -> str:
    return re.sub(r"[-+−]?\d[\d.,e+-]*|above|below", "#", reason)


def reasons(books: Sequence[Checked]) -> str:
    """Reasons that differ only in their numbers or their sign count as one, and the first stands for them."""
    groups: dict[str, list[tuple[str, str]]] = {}
    for model, outcome, reason in _cells(books):
        if outcome != "clean":
            groups.setdefault(without_figures(reason), []).append((model, reason))
    lines = []
    for cells in sorted(groups.values(), key=len, reverse=True):
        models = ", ".join(f"{model} {n}" for model, n in Counter(model for model, _ in cells).most_common())
        lines.append(f"{len(cells):6}  {cells[0][1]}\n        {models}")
    return "\n".join(lines)


def summary(books: Sequence[Checked]) -> str:
    trades = sum(len(checked.book.trades_in("base")) for checked in books)
    breaches = sum(len(checked.breaches) for checked in books)
    verdict = (
        f"{'Passed' if has_passed(books) else 'FAILED'}: {trades:,} trades a model, {breaches:,} breaches. "
        f"Of the supported cells {share_that('failed', books):.2%} failed (at most {MOST_FAILED:.0%}), "
        f"and {share_that('doubted', books):.2%} carry a doubt."
    )
    return "\n\n".join(filter(None, (model_table(books), rule_table(books), reasons(books), verdict)))
