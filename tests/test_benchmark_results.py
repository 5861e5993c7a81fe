"""One command rewrites the manual's tables from the benchmarks' rows."""

import json
import re

import pytest

from benchmarks.results import PAGE, ROOT, recording, rewritten, row

TABLE = """| benchmark | work | result |
|---|---|---|
| `a` | old | 1 s |
| | older | 2 s |
| `ab` | other | 3 s |

Text.
"""


def test_a_benchmarks_rows_are_replaced_and_a_miss_is_said(tmp_path):
    with recording("a", results := tmp_path / "results.json"):
        row("new", "5 s", target="4 s", met=False)
    with pytest.raises(RuntimeError), recording("ab", results):  # noqa: PT012
        row("unfinished", "0 s")
        raise RuntimeError
    expected = TABLE.replace("old | 1 s |\n| | older | 2 s", "new | 5 s; **the target is 4 s**")
    assert rewritten(TABLE, json.loads(results.read_text())) == expected


@pytest.mark.parametrize(("results", "message"), [({"b": [["x", "y"]]}, "starts 0"), ({"a": [["x"]]}, "columns")])
def test_rows_with_no_place_are_refused(results, message):
    with pytest.raises(ValueError, match=message):
        rewritten(TABLE, results)


def test_the_manual_has_a_place_for_each_benchmark_that_gives_rows_and_no_other():
    files = (ROOT / "benchmarks").glob("*.py")
    giving = {
        each.stem for each in files if re.search(r"results import .*row|reference_book import RUNS", each.read_text())
    }
    assert sorted(re.findall(r"^\| `(\w+)` \|", PAGE.read_text(encoding="utf-8"), re.MULTILINE)) == sorted(giving)
