"""Benchmarks give their results as rows, and `python -m benchmarks.results` writes the latest into the manual.

A benchmark's rows in docs/performance.md start at the one that has its name in the first column, and go on for as long
as that column is empty. Those of a benchmark that has not been run stay as they are.
"""

import json
import re
from contextlib import contextmanager
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
RESULTS, PAGE = ROOT / "benchmarks/results.json", ROOT / "docs/performance.md"
_rows = []


def row(*cells, target=None, met=None):
    """Print and record one row. The manual names a target only if it is missed."""
    if target is not None and not met:
        cells = (*cells[:-1], f"{cells[-1]}; **the target is {target}**")
    _rows.append(cells)
    print(
        " | ".join(cells) + ("" if target is None else f" (target {target}: {'met' if met else 'MISSED'})"), flush=True
    )


@contextmanager
def recording(name, results=RESULTS):
    """Keep a benchmark's rows in place of its earlier ones, if it runs to its end."""
    _rows.clear()
    yield
    if _rows:
        earlier = json.loads(results.read_text()) if results.exists() else {}
        results.write_text(json.dumps(earlier | {name: _rows}, indent=1))


def rewritten(page, results):
    """Return the page with these benchmarks' rows. Raise ValueError if one has no place there, or does not fit it."""
    for name, rows in results.items():
        places = list(re.finditer(rf"^\| `{name}` \|.*\n(?:\| \|.*\n)*", page, re.MULTILINE))
        if len(places) != 1:
            raise ValueError(f"{name} must start one row of the manual's tables, and starts {len(places)}")
        if any(len(cells) != places[0][0].splitlines()[0].count("|") - 2 for cells in rows):
            raise ValueError(f"the rows of {name} do not have the columns of its table")
        lines = ([f"`{name}`" * (n == 0), *cells] for n, cells in enumerate(rows))
        text = "".join("|" + "".join(f" {cell} |" if cell else " |" for cell in line) + "\n" for line in lines)
        page = page[: places[0].start()] + text + page[places[0].end() :]
    return page


if __name__ == "__main__":
    if not RESULTS.exists():
        raise SystemExit("there are no results yet: run `make bench` first")
    PAGE.write_text(rewritten(PAGE.read_text(encoding="utf-8"), json.loads(RESULTS.read_text())), encoding="utf-8")
