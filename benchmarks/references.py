"""Every outside reference beside our value. It runs each case, and rewrites docs/references.md."""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import riskbatch
from benchmarks.processes import TOOLS, measured
from benchmarks.timing import SHARED

PAGE = Path(__file__).resolve().parents[1] / "docs/references.md"
HEAD = """# Outside references

`make bench ONLY=references` writes this page. [Validation](validation.md) describes the sources. A miss is the gap
over the reference's own tolerance, so 1 is the limit.
"""


def compared(case):
    rows = pd.read_csv(case / "expected.csv", dtype={"trade": str})
    with tempfile.TemporaryDirectory() as name:
        measured(TOOLS / "riskbatch", "run", case / "job.yaml", "--out", Path(name, "out.zarr"))
        results = riskbatch.open_results(Path(name, "out.zarr")).sel(scenario="base", drop=True)
        ours = results[sorted(set(rows.variable))].to_dataarray().to_series().rename("ours")
    rows = rows.join(ours, on=ours.index.names)
    gap = abs(rows.ours - rows.value)
    return rows.assign(miss=np.where(gap.isna(), np.inf, gap / rows.tolerance))


def section(name, rows):
    lines = [f"\n## {name}\n", "| trade | model | figure | reference | ours | miss | source |", "|---" * 7 + "|"]
    for row in rows.itertuples():
        digits = int(np.clip(2 - np.floor(np.log10(row.tolerance)), 0, 6))
        figures = f"{row.value:,.{digits}f} | {row.ours:,.{digits}f} | {row.miss:.2f}"
        lines.append(f"| {row.trade} | {row.model} | {row.variable} | {figures} | {row.source} |")
    return lines


def main():
    cases = {each.parent.name: compared(each.parent) for each in sorted(SHARED.glob("cases/*/expected.csv"))}
    lines = ["| case | within tolerance | RMS miss | worst |", "|---|---|---|---|"]
    for name, rows in cases.items():
        figures = (
            f"{(rows.miss <= 1).sum()} of {len(rows)} | {np.sqrt((rows.miss**2).mean()):.2f} | {rows.miss.max():.2f}"
        )
        lines.append(f"| [{name}](#{name}) | {figures} |")
    print("\n".join(lines))
    PAGE.write_text("\n".join([HEAD, *lines, *(line for case in cases.items() for line in section(*case)), ""]))
