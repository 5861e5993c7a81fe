"""Every outside reference beside our value. It runs each case, and rewrites docs/references.md."""

import re
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import riskbatch
from benchmarks.processes import TOOLS, measured
from benchmarks.timing import SHARED

PAGE = Path(__file__).resolve().parents[1] / "docs/references.md"
CASES = ("eur_2016", "usd_2025", "bermudan_book", "full_set_usd_2025", "tarn_*", "spread_tarn", "smile_*", "rule_*")
HEAD = """# Outside references

`make bench ONLY=references` writes this page. [Validation](validation.md) describes the sources. A miss is the gap
over the reference's own tolerance, so 1 is the limit.
"""


def _figure(results, term, model, variable):
    """A term is a trade, then optionally `:variable`, `@model` and `#scenario`."""
    trade, *marked = re.split(r"([:@#])", term)
    own = {":": variable, "@": model, "#": "base"} | dict(zip(marked[::2], marked[1::2], strict=True))
    return results[own[":"]].sel(trade=trade, model=own["@"], scenario=own["#"]).item()


def _total(results, row):
    signed = re.findall(r"([+-]) (\S+)", f"+ {row.trade}")
    return sum(float(f"{sign}1") * _figure(results, term, row.model, row.variable) for sign, term in signed)


def compared(case):
    rows = pd.read_csv(case / "expected.csv", dtype={"trade": str})
    with tempfile.TemporaryDirectory() as name:
        measured(TOOLS / "riskbatch", "run", case / "job.yaml", "--out", Path(name, "out.zarr"))
        results = riskbatch.open_results(Path(name, "out.zarr")).load()
    rows = rows.assign(ours=[_total(results, row) for row in rows.itertuples()], rule=rows.get("rule", "equal"))
    above = rows.ours - rows.value
    gap = np.select([rows.rule == "at_least", rows.rule == "at_most"], [-above, above], abs(above)).clip(0)
    return rows.assign(miss=np.where(np.isnan(gap), np.inf, gap / rows.tolerance))


def section(name, rows):
    lines = [f"\n## {name}\n", "| trade | model | figure | reference | ours | miss | source |", "|---" * 7 + "|"]
    for row in rows.itertuples():
        digits = int(np.clip(2 - np.floor(np.log10(row.tolerance)), 0, 6))
        bound = {"at_least": "≥ ", "at_most": "≤ "}.get(row.rule, "")
        figures = f"{bound}{row.value:,.{digits}f} | {row.ours:,.{digits}f} | {row.miss:.2f}"
        lines.append(f"| {row.trade} | {row.model} | {row.variable} | {figures} | {row.source} |")
    return lines


def main():
    cases = {case.name: compared(case) for pattern in CASES for case in sorted(SHARED.glob(f"cases/{pattern}"))}
    lines = ["| case | within tolerance | RMS miss | worst |", "|---|---|---|---|"]
    for name, rows in cases.items():
        figures = (
            f"{(rows.miss <= 1).sum()} of {len(rows)} | {np.sqrt((rows.miss**2).mean()):.2f} | {rows.miss.max():.2f}"
        )
        lines.append(f"| [{name}](#{name}) | {figures} |")
    print("\n".join(lines))
    PAGE.write_text("\n".join([HEAD, *lines, *(line for case in cases.items() for line in section(*case)), ""]))
