"""Each limit lets its own figure pass and refuses one more, before the work that it guards is done."""

import gzip
import io
import zipfile
from functools import partial

import openpyxl
import pandas as pd
import pytest
import xlwt
from desk_files import CLEAN, CURVE, HEADER, ROW, load_files
from support import job

from riskbatch import InputError, limits
from riskbatch.files import workbooks
from riskbatch.files.xml_file import top_elements
from riskbatch.files.yaml_file import parse_yaml
from riskbatch.job import load as loading
from riskbatch.readers.native import sweeps


@pytest.fixture
def load(tmp_path):
    return partial(load_files, tmp_path)


def at_the_limit(attempt, most, words="limit"):
    attempt(most)
    with pytest.raises(InputError, match=words):
        attempt(most + 1)


def frame(text):
    return pd.read_csv(io.StringIO(text), dtype=str)


def zipped(text):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("table.csv", text)
    return content.getvalue()


def workbook(text, is_old=False):
    book, content = xlwt.Workbook() if is_old else openpyxl.Workbook(), io.BytesIO()
    sheet = book.add_sheet("Table") if is_old else book.active
    for n, line in enumerate(text.splitlines()):
        for column, cell in enumerate(line.split(",")):
            sheet.write(n, column, cell) if is_old else sheet.cell(n + 1, column + 1, cell)
    book.save(content)
    return content.getvalue()


CONTAINERS = {
    "CSV": str,
    "no last newline": str.rstrip,
    "semicolons": lambda text: text.replace(",", ";").replace("\n", ";;\n"),
    "gzip": lambda text: gzip.compress(text.encode()),
    "zip": zipped,
    "xlsx": workbook,
    "xls": partial(workbook, is_old=True),
    "Parquet": lambda text: frame(text).to_parquet(index=True),
    "DataFrame": frame,
    "indexed DataFrame": lambda text: frame(text).set_index("id"),
}


def load_book(load, content):
    if isinstance(content, pd.DataFrame):
        return loading.load_job(job([]) | {"portfolio": content, "market": frame(CURVE)})
    return load(portfolio=content)


def widened(text, columns):
    header, *rows = text.splitlines()
    more = range(columns - header.count(",") - 1)
    return "\n".join([header + "".join(f",tag_{n}" for n in more), *(row + ",x" * len(more) for row in rows)]) + "\n"


@pytest.mark.parametrize("container", CONTAINERS)
def test_columns(load, monkeypatch, container):
    if container == "xls":  # the format itself has no room for more than 256
        monkeypatch.setattr(limits, "TABLE_COLUMNS", 20)
    at_the_limit(
        lambda n: load_book(load, CONTAINERS[container](widened(CLEAN, n))), limits.TABLE_COLUMNS, "limit of .* columns"
    )


@pytest.mark.parametrize(
    ("role", "text"),
    [
        ("market", CURVE),
        ("market", "USD SOFR normal bp,2Y,10Y\n1Y,90,80\n"),
        ("fixings", "date,index,value\n2026-06-12,SOFR,0.03\n"),
        ("fixings", "date,SOFR\n2026-06-12,0.03\n"),
        ("scenarios", "scenario,parallel\nup,0.01\n"),
        ("history", "date,type,index,tenor,value\n2026-06-11,ois,SOFR,1Y,0.03\n2026-06-12,ois,SOFR,1Y,0.03\n"),
    ],
    ids=range(6),
)
def test_columns_in_each_role(load, role, text):
    at_the_limit(
        lambda n: load(**{role: [CURVE] * (role == "market") + [widened(text, n)]}), 256, "limit of 256 columns"
    )


def test_a_row_wider_than_its_header(load):
    with pytest.raises(InputError, match=r"line 2: .* limit of 256 columns"):
        load(portfolio=f"{HEADER}\n{ROW}{',' * 249}x\n")


@pytest.mark.parametrize("container", CONTAINERS)
def test_rows(load, monkeypatch, container):
    def attempt(count):
        load_book(load, CONTAINERS[container](HEADER + "\n" + "".join(f"{n}{ROW}\n" for n in range(count))))

    monkeypatch.setattr(limits, "TABLE_ROWS", 5)
    at_the_limit(attempt, 5, "limit of 5 rows")


def test_rows_with_no_header(load, monkeypatch):
    monkeypatch.setattr(limits, "TABLE_ROWS", 5)
    at_the_limit(lambda count: load(fixings="".join(f"2026-06-0{n + 1} SOFR 0.03\n" for n in range(count))), 5)


@pytest.mark.parametrize("container", ["CSV", "gzip", "zip"])
def test_bytes_of_a_data_file(load, monkeypatch, container):
    monkeypatch.setattr(limits, "DATA_FILE_BYTES", 1000)
    at_the_limit(lambda n: load(portfolio=CONTAINERS[container](CLEAN.ljust(n, "\n"))), 1000)


def test_bytes_of_a_job_file(tmp_path, monkeypatch):
    def attempt(size):
        (tmp_path / "job.yaml").write_text("a: 1".ljust(size))
        loading.open_job(tmp_path / "job.yaml")

    monkeypatch.setattr(limits, "JOB_FILE_BYTES", 1000)
    at_the_limit(attempt, 1000)


def test_yaml_and_xml(monkeypatch):
    monkeypatch.setattr(limits, "YAML_VALUES", 2000)
    monkeypatch.setattr(limits, "XML_ELEMENTS", 2000)
    at_the_limit(lambda n: parse_yaml("[" * n + "1" + "]" * n, ""), limits.YAML_DEPTH)
    at_the_limit(lambda n: parse_yaml("[&a 1" + ",*a" * n + "]", ""), limits.YAML_ALIASES)
    at_the_limit(lambda n: parse_yaml(str([1] * (n - 1)), ""), 2000)  # the list is a value too
    at_the_limit(lambda n: list(top_elements("<a>" * n + "</a>" * n, "")), limits.XML_DEPTH)
    at_the_limit(lambda n: list(top_elements(f"<all><trade>{'<a/>' * n}</trade></all>", "")), 2000)


def test_a_trades_dates_length_legs_and_periods(load):
    def swap(start, end, more=""):
        load(portfolio=f"{HEADER},frequency\nt,swap,SOFR,pay,1000000,{start},{end},3%,{more}\n")

    def legs(count):
        load(portfolio=f"{HEADER},leg\n" + "".join(f"{ROW.replace('swap', 'fixed_leg')},{n}\n" for n in range(count)))

    def periods(count):
        dates = ";".join(map(str, pd.date_range("2026-06-17", periods=count + 1, freq="4D").date))
        load(portfolio=f"{HEADER},dates\nt,fixed_leg,SOFR,pay,1000000,,,3%,{dates}\n")

    at_the_limit(lambda year: swap("2140-06-17", f"{year}-12-31"), limits.LAST_YEAR, "outside the years")
    at_the_limit(lambda back: swap(f"{2000 - back}-01-01", "2000-01-03"), 2000 - limits.FIRST_YEAR, "outside the years")
    at_the_limit(lambda years: swap("2026-06-17", f"{2026 + years}-06-17", "1W"), limits.TRADE_YEARS, "100 years")
    at_the_limit(legs, limits.TRADE_LEGS, "at most 100 legs")
    at_the_limit(periods, limits.TRADE_PERIODS, "5,300 periods")


def test_paths(load):
    at_the_limit(lambda n: load(keys={"monte_carlo": {"paths": n}}), limits.PATHS, "less than or equal")


def shocks(count):
    return "scenario,parallel\n" + "".join(f"s{n},1bp\n" for n in range(count))


def grid(count, name="a"):
    return {"name": name, "grid": {"parallel": [n / 1e7 for n in range(count)]}}


def library(folder, count):
    (folder / "own.yaml").write_text(str([grid(count - 1), grid(1, "b")]))
    return str(folder / "own.yaml")


ROUTES = {
    "a grid": lambda load, folder, n: load(keys={"scenarios": grid(n)}),
    "several grids": lambda load, folder, n: load(keys={"scenarios": [grid(1, str(k)) for k in range(n)]}),
    "a library": lambda load, folder, n: load(keys={"scenarios": library(folder, n)}),
    "a mapping": lambda load, folder, n: load(keys={"scenarios": {"table": {k: {} for k in range(n)}}}),
    "a frame": lambda load, folder, n: load(keys={"scenarios": frame(shocks(n))}),
    "a file": lambda load, folder, n: load(scenarios=shocks(n) + "Total,1bp\n"),
    "files that share names": lambda load, folder, n: load(scenarios=[shocks(n - 1), shocks(n)]),
    "a history": lambda load, folder, n: load(
        history="date,type,index,tenor,value\n" + "".join(f"2026-05-{k + 10},ois,SOFR,1Y,0.03\n" for k in range(n + 1))
    ),
}


@pytest.mark.parametrize("route", ROUTES)
@pytest.mark.parametrize(
    ("limit", "figure", "words"), [("SCENARIOS", 6, "6 scenarios"), ("RESULT_CELLS", 14, "14 cells")]
)
def test_scenarios_are_counted_before_any_is_made(load, tmp_path, monkeypatch, route, limit, figure, words):
    """One trade and two models have 14 cells in the base and six scenarios."""
    monkeypatch.setattr(limits, limit, figure)
    assert len(ROUTES[route](load, tmp_path, 6).scenarios) == 7
    monkeypatch.setattr(sweeps.SweepReader, "_scenarios", None)
    monkeypatch.setattr(loading, "build_book", None)
    with pytest.raises(InputError, match=f"over the limit of {words}"):
        ROUTES[route](load, tmp_path, 7)


def test_a_long_sheet_is_refused_before_it_is_all_read(load, monkeypatch):
    monkeypatch.setattr(limits, "SCENARIOS", 5)
    monkeypatch.setattr(limits, "TABLE_ROWS", 70)
    monkeypatch.setattr(workbooks, "_WATCHED_ROWS", 60)
    with pytest.raises(InputError, match="limit of 5 scenarios"):
        load(scenarios=workbook(shocks(80)))
    assert len(load(scenarios=workbook(shocks(0) + "up,1bp\n" * 65)).scenarios[1].shocks) == 65


def test_a_long_table_is_refused_before_its_shocks_are_read(load, monkeypatch):
    monkeypatch.setattr(sweeps, "scenario_table", None)
    with pytest.raises(InputError, match="over the limit of 100,000 scenarios"):
        load(scenarios=shocks(300_000))


@pytest.mark.parametrize(
    "contents",
    [
        {"scenarios": "scenario,parallel\n"},
        {"scenarios": "scenario,parallel\nTotal,0\n"},
        {"scenarios": "scenario,parallel\nno rows selected\n"},
        {"scenarios": [shocks(1), "scenario,parallel,Remarks\n,,none yet\n"]},
        {"keys": {"scenarios": frame(shocks(0))}},
        *({"keys": {"scenarios": {kind: empty}}} for kind in ("table", "grid") for empty in ({}, [], None)),
    ],
)
def test_a_sweep_with_no_scenarios_is_refused(load, contents):
    with pytest.raises(InputError, match="no scenarios"):
        load(**contents)


def test_a_table_with_no_shocks_is_refused(load):
    with pytest.raises(InputError, match="no column is a shock"):
        load(scenarios="scenario,Remarks\nup,rates rise\n")
