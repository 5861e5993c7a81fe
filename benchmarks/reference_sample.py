"""A tenth of the reference book on two workers, against the last release. Its fixed costs weigh ten times as much."""

import tempfile
from pathlib import Path

from benchmarks import books
from benchmarks.reference_book import RUNS, compare


def main():
    counts = {kind: count // 10 for kind, count in books.REFERENCE.items()}
    for label, more_risk in RUNS.items():
        with tempfile.TemporaryDirectory() as name:
            compare(Path(name), counts, f"a tenth of the book, {label}", more_risk)
