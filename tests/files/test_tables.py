"""Files as people save them give the clean file's result, or say what is ambiguous."""

import csv
import datetime
import io

import openpyxl
import pandas as pd
import pytest
from support import AS_OF, EURIBOR, day

from riskbatch import InputError
from riskbatch.cli.demo import DEMO_FILES
from riskbatch.job.load import load_job

HEADER = ["id", "type", "index", "side", "notional", "start", "end", "rate", "exercise_dates", "book"]
ROWS = [
    ["007", "swap", EURIBOR, "pay", "10000000", "2027-03-04", "2032-03-24", "0.0275", "", "Zürich"],
    [
        "NA",
        "bermudan",
        EURIBOR,
        "receive",
        "2500000.5",
        "2027-04-15",
        "2030-04-15",
        "-0.001",
        "2027-04-13;2028-04-12",
        "",
    ],
    ["1E5", "swap", EURIBOR, "pay", "1000", "2026-12-01", "2056-12-01", "0.03", "", "flow"],
]


def table(rows=None, header=HEADER, delimiter=",", **changes):
    """CSV text, with some columns rewritten."""
    text = io.StringIO()
    writer = csv.writer(text, delimiter=delimiter, lineterminator="\n")
    writer.writerow(header)
    for row in rows or ROWS:
        writer.writerow(
            [changes.get(name, str)(cell) if cell else cell for name, cell in zip(HEADER, row, strict=True)]
        )
    return text.getvalue()


def dates(form):
    def rewrite(cell):
        return ";".join(datetime.date.fromisoformat(each).strftime(form) for each in cell.split(";"))

    return dict.fromkeys(("start", "end", "exercise_dates"), rewrite)


def load(tmp_path, content, role="portfolio", **keys):
    if isinstance(content, str | bytes):
        (tmp_path / "input").write_bytes(content if isinstance(content, bytes) else content.encode())
        content = tmp_path / "input"
    (tmp_path / "clean.csv").write_text(table(), encoding="utf-8")
    files = {"market": DEMO_FILES / "market.csv", "portfolio": tmp_path / "clean.csv"}
    return load_job({"as_of": AS_OF, "models": "market", **files, role: content, **keys})


def book(loaded):
    return [(trade.terms, trade.book) for trade in loaded.trades]


def workbook(rows):
    made = openpyxl.Workbook()
    made.active.append(["Notes on another sheet"])
    sheet = made.create_sheet("Trades")
    for row in rows:
        sheet.append(row)
    content = io.BytesIO()
    made.save(content)
    return content.getvalue()


def typed(row):
    """With real numbers and dates, as a spreadsheet or a frame holds them."""
    start, end = (datetime.datetime.fromisoformat(cell) for cell in row[5:7])
    return [*row[:4], float(row[4]), start, end, float(row[7]), row[8] or None, row[9] or None]


FRAME = pd.DataFrame(map(typed, ROWS), columns=HEADER)
SERIAL = dict.fromkeys(("start", "end"), lambda cell: str(day(cell) + 25569))
GERMAN = {
    "notional": lambda cell: f"{float(cell):,.2f}".translate(str.maketrans(",.", ".,")),
    "rate": lambda cell: cell.replace(".", ","),
}
SAME = {
    "byte-order mark": table().encode("utf-8-sig"),
    "UTF-16": table(delimiter="\t").replace("\n", "\r\n").encode("utf-16"),
    "UTF-16 with no mark": table().encode("utf-16-le"),
    "Windows code page": table().encode("cp1252"),
    "semicolons and decimal commas": "sep=;\n" + table(delimiter=";", **GERMAN, **dates("%d.%m.%Y")),
    "thousands separators": table(notional=lambda cell: f"{float(cell):,}"),
    "spaced thousands": table(notional=lambda cell: f"{float(cell):,}".replace(",", "\u202f")),
    "units": table(rate=lambda cell: f"{float(cell) * 100:g} %"),
    "case and spaces": table(
        header=[f" {name.replace('_', ' ').title()} " for name in HEADER],
        type=str.upper,
        index=str.lower,
        side=" {} ".format,
    ),
    "title and empty rows": "Book of 15 June, final\n\n" + table().replace("\n", "\n,,,\n\n"),
    "Excel dates": table(**SERIAL),
    "day first": table(**dates("%d/%m/%Y")),
    "month first": table(**dates("%m/%d/%Y")),
    "month names": table(**dates("%d-%b-%y")),
    "long dates": table(**dates("%B %d, %Y")),
    "timestamps": table(**dates("%Y-%m-%d 00:00:00")),
    "workbook": workbook([["A title"], [], HEADER, *map(typed, ROWS)]),
    "Parquet": FRAME.to_parquet(),
    "DataFrame": FRAME,
    "DataFrame indexed by id": FRAME.set_index("id"),
    "exported with row numbers": FRAME.to_csv(),
}


@pytest.mark.parametrize("form", SAME)
def test_the_same_trades(tmp_path, form):
    found = load(tmp_path, SAME[form])
    assert [trade.id for trade in found.trades] == ["007", "NA", "1E5"]
    assert found.trades[1].terms.exercise_dates == (day("2027-04-13"), day("2028-04-12"))
    assert book(found) == book(load(tmp_path, table()))


@pytest.mark.parametrize(("role", "file"), [("market", "market.csv"), ("fixings", "fixings.csv")])
@pytest.mark.parametrize("form", ["German", "workbook", "Parquet", "DataFrame"])
def test_the_same_quotes_and_fixings(tmp_path, role, file, form):
    frame = pd.read_csv(DEMO_FILES / file, comment="#", dtype=str)
    content = {
        "German": frame.to_csv(sep=";", index=False).replace(".", ",").encode("utf-16"),
        "workbook": workbook([list(frame.columns), *frame.fillna("").values.tolist()]),
        "Parquet": frame.to_parquet(),
        "DataFrame": frame,
    }[form]
    found, clean = load(tmp_path, content, role), load(tmp_path, DEMO_FILES / file, role)
    assert found.quotes == clean.quotes
    assert repr(found.fixings) == repr(clean.fixings)


def test_an_ambiguous_date_names_the_key_that_settles_it(tmp_path):
    content = table([[*ROWS[0][:5], "03/04/2027", "03/04/2032", *ROWS[0][7:]]])
    with pytest.raises(InputError, match=r"line 2, column start: '03/04/2027'.*files\.date_order"):
        load(tmp_path, content)
    for order, expected in (("day_first", "2027-04-03"), ("month_first", "2027-03-04")):
        assert load(tmp_path, content, files={"date_order": order}).trades[0].terms.start == day(expected)


def test_an_ambiguous_number_names_the_key_that_settles_it(tmp_path):
    content = table([[*ROWS[0][:4], "250.000", *ROWS[0][5:7], "3%", "", ""]], delimiter=";")
    with pytest.raises(InputError, match=r"column notional: '250.000'.*files\.decimal"):
        load(tmp_path, content)
    assert load(tmp_path, content, files={"decimal": ","}).trades[0].terms.notional == 250000


def test_another_code_page_is_named_by_the_job(tmp_path):
    content = table(book=lambda _: "금리").encode("cp949")
    assert load(tmp_path, content, files={"encoding": "cp949"}).trades[0].book == "금리"
    for unnamed in (content, table().encode() + b"\xe9"):
        with pytest.raises(InputError, match=r"files\.encoding"):
            load(tmp_path, unnamed)
    assert "files.encoding" in load(tmp_path, table().encode("cp1252")).notes[0]


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        (table([ROWS[0], ROWS[0]]), "line 3, column id: '007' is also the id at"),
        (table().replace("10000000", "10,000,000"), "line 2: .* stands under no header"),
        (table().replace("Zürich", '"Zürich'), "quotation mark"),
        (table(delimiter=";").replace("Zürich", '"Zürich'), "quotation mark"),
        (table(**dates("%y-%m-%d")), "year first or last"),
        (table(start=dates("%d/%m/%Y")["start"], end=dates("%m/%d/%Y")["end"]), "files.date_order"),
        (table().replace(",rate,", ",rte,"), "line 1, column rte: unknown column; did you mean 'rate'"),
        (table().replace(",book", ",rate"), "column rate: this column is there twice"),
        (table().replace("start", "begin"), "no header names the column start"),
        (table().replace("0.0275", '"0,0275"'), "column rate: '0,0275' is not a number in a file whose decimal mark"),
        (table().replace("0.0275", "nan"), "column rate: 'nan' is not a number"),
        (table().split("\n")[0], "no trades"),
        (b"", "no header"),
        (b"PK\x03\x04 cut short", "cannot read this as a workbook"),
        (workbook([HEADER, [*typed(ROWS[0])[:7], "=0.01+0.02"]]), "formula with no saved value"),
    ],
    ids=range(15),
)
def test_a_broken_file_is_refused(tmp_path, content, expected):
    with pytest.raises(InputError, match=expected):
        load(tmp_path, content)


def test_a_trade_that_is_commented_out_is_left_out_with_a_note(tmp_path):
    loaded = load(tmp_path, table().replace("007", "# 007").replace("1E5", "#15"))
    assert [trade.id for trade in loaded.trades] == ["NA", "#15"]
    assert "left out 1 trades that start with #" in "".join(loaded.notes)


def test_a_choice_among_sheets_is_a_guess_or_is_refused(tmp_path):
    def sheets(*tables):
        made, content = openpyxl.Workbook(), io.BytesIO()
        for n, rows in enumerate(tables):
            sheet = made.create_sheet(f"S{n}")
            for row in rows:
                sheet.append(row)
        made.save(content)
        return content.getvalue()

    loaded = load(tmp_path, sheets([["Trade ID", *HEADER[1:]], ROWS[0]], [HEADER, *ROWS]))
    assert "the sheet S1 is read, as it has our own headings, and not S0" in loaded.guesses[0]
    fixing = [["2026-06-12", EURIBOR, 0.02]]
    assert load(tmp_path, sheets(fixing), "fixings").fixings.series[EURIBOR][1].tolist() == [0.02]
    with pytest.raises(InputError, match="the sheets S0, S1 all hold such a table"):
        load(tmp_path, sheets(fixing, fixing), "fixings")
