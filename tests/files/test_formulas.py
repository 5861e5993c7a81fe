"""A formula is read only if it has been calculated.

The markup is that of XlsxWriter 3, openpyxl 3.1 and LibreOffice 7.4, as their files show it.
"""

import io
import re
import struct
import zipfile
from functools import partial

import openpyxl
import pytest
import xlwt
from desk_files import CLEAN, CURVE, HEADER, ROW, load_files, with_column

from riskbatch import InputError

ON_LOAD, MANUAL = 'calcId="124519" fullCalcOnLoad="1"', 'calcId="124519" calcMode="manual" calcOnSave="0"'
EXCEL, LIBREOFFICE = 'calcId="191029"', 'iterateCount="100" refMode="A1" iterate="false"'
SPREAD = f"{HEADER},spread\n{ROW},=H2/10\n"


@pytest.fixture
def load(tmp_path):
    return partial(load_files, tmp_path)


def rows(text):
    cells = [line.replace('"', "").split(",") for line in text.splitlines()]
    return [[float(cell) if re.fullmatch(r"[\d.]+", cell) else cell or None for cell in row] for row in cells]


def xlsx(text, flags, saved="0", kind="n", has_chain=False, edit=str):
    """Every formula has this saved value."""
    book, written, content = openpyxl.Workbook(), io.BytesIO(), io.BytesIO()
    for row in rows(text):
        book.active.append(row)
    book.save(written)
    with zipfile.ZipFile(written) as old, zipfile.ZipFile(content, "w") as new:
        for name in old.namelist():
            markup = re.sub(r"<calcPr[^>]*>", f"<calcPr {flags}/>", old.read(name).decode())
            new.writestr(name, edit(re.sub(r">(<f>[^<]*</f>)<v ?(/>|></v>)", rf' t="{kind}">\1<v>{saved}</v>', markup)))
        if has_chain:
            new.writestr("xl/calcChain.xml", "<calcChain/>")
    return content.getvalue()


def xls(text, saved=None, record=b""):
    """xlwt saves empty text as each formula's value. The record joins the workbook's own."""
    book, content = xlwt.Workbook(), io.BytesIO()
    book.add_sheet("Notes")
    sheet = book.add_sheet("Table")
    for n, row in enumerate(rows(text)):
        for column, cell in enumerate(row):
            sheet.write(n, column, xlwt.Formula(cell[1:]) if str(cell).startswith("=") else cell)
    book._Workbook__country_rec = lambda: record
    book.save(content)
    empty = struct.pack("<Q", 0xFFFF000000000003)
    return content.getvalue().replace(empty, empty if saved is None else struct.pack("<d", saved))


ENGINE = struct.pack("<HHHHI", 0x01C1, 8, 0x01C1, 0, 191029)
NEVER_CALCULATED = {
    "no value": partial(xlsx, flags=EXCEL, saved=""),
    "0, to be calculated on load": partial(xlsx, flags=ON_LOAD),
    "empty text, to be calculated on load": partial(xlsx, flags=ON_LOAD, saved="", kind="str"),
    "0, to be calculated by hand": partial(xlsx, flags=MANUAL),
    "changed since Excel saved it": partial(xlsx, flags=ON_LOAD, saved="0.01", has_chain=True),
    "saved halfway": partial(xlsx, flags=f'{EXCEL} calcCompleted="0"', saved="0.01", has_chain=True),
    "an error": partial(xlsx, flags=EXCEL, saved="#REF!", kind="e", has_chain=True),
    "xls with empty text": xls,
    "xls with 0": partial(xls, saved=0.0),
}
ROLES = {
    "an optional term": ("portfolio", SPREAD),
    "an id": ("portfolio", CLEAN + ROW.replace("t,", "=B2,", 1)),
    "a heading": ("portfolio", with_column(CLEAN, "=B2", "text")),
    "a quote": ("market", CURVE + "ois,SOFR,20Y,=D4"),
    "a quote's type": ("market", CURVE + "=A4,SOFR,20Y,0.04"),
    "an ORE quote": ("market", "20260615,IR_SWAP/RATE/USD/SOFR/2D/1D/10Y,0.038\n20260615,MM/RATE/USD/SOFR/0D/1D,=C1"),
    "a volatility": ("market", "USD SOFR normal bp,2Y,10Y\n1Y,90,=B2"),
    "a fixing": ("fixings", "Date,SOFR (%)\n2026-06-11,3.7\n2026-06-12,=B2"),
    "a fixing's index": ("fixings", "date,index,value\n2026-06-11,SOFR,0.037\n2026-06-12,=B2,0.036"),
    "a shock": ("scenarios", "scenario,parallel\nup,0.01\ndown,=-B2"),
    "a history": ("history", "date,type,index,tenor,value\n2026-06-11,ois,SOFR,1Y,0.03\n2026-06-12,ois,SOFR,1Y,=E2"),
}


@pytest.mark.parametrize("form", NEVER_CALCULATED)
def test_a_formula_with_no_value_to_believe_is_refused_wherever_it_counts(load, form):
    for role, text in ROLES.values():
        content = NEVER_CALCULATED[form](text)
        with pytest.raises(InputError, match=r"line \d.*(a formula .*recalculate|spreadsheet's error)"):
            load(**{role: [CURVE, content] if "normal" in text else content})


def test_zeros_that_libreoffice_saved_again_without_calculating(load):
    with pytest.raises(InputError, match=r"column spread: =H2/10 \(a formula with no saved value"):
        load(portfolio=xlsx(SPREAD, LIBREOFFICE))


@pytest.mark.parametrize("flags", [LIBREOFFICE, ""])
@pytest.mark.parametrize("formula", ["Inputs!B2", "ABS(H2)"])
def test_zeros_need_a_sign_that_the_workbook_was_calculated(load, flags, formula):
    text = SPREAD.replace("H2/10", formula)
    with pytest.raises(InputError, match="line 2, column spread"):
        load(portfolio=xlsx(text, flags))
    content = xlsx(text + "Total,,,,=E2", flags, edit=lambda markup: markup.replace("E2</f><v>0", "E2</f><v>1e7"))
    assert load(portfolio=content).trades[0].terms.booked.get("spread", 0) == 0


def test_every_cell_of_an_array_formula_counts(load):
    text = SPREAD + ROW.replace("t,", "u,", 1) + ",0"
    content = xlsx(text, ON_LOAD, edit=lambda markup: markup.replace("<f>", '<f t="array" ref="I2:I3">'))
    with pytest.raises(InputError, match="line 3, column spread"):
        load(portfolio=content)


@pytest.mark.parametrize(
    ("content", "spread"),
    [
        (xlsx(SPREAD, EXCEL, "0.00385", has_chain=True), 0.00385),
        (xlsx(SPREAD, MANUAL, "0.00385", has_chain=True), 0.00385),
        (xlsx(SPREAD, LIBREOFFICE, "0.00385"), 0.00385),
        (xlsx(SPREAD.replace("/10", "-H2"), LIBREOFFICE), 0),
        (xlsx(SPREAD.replace("H2/10", "SUM(Z1:Z9)"), EXCEL, has_chain=True), 0),
        (xlsx(SPREAD.replace("H2/10", "T(H2)"), LIBREOFFICE, "", "str"), 0),
        (xls(SPREAD, 0.00385, ENGINE), 0.00385),
        (xls(SPREAD.replace("/10", "-H2"), 0.0, ENGINE), 0),
        (xls(SPREAD.replace("H2/10", "T(H2)"), None, ENGINE), 0),
    ],
    ids=range(9),
)
def test_a_calculated_workbook_is_read_with_no_guess(load, content, spread):
    loaded = load(portfolio=content)
    assert (loaded.trades[0].terms.booked.get("spread", 0), loaded.guesses) == (spread, [])


def test_a_value_that_the_writer_supplied_is_read_with_a_guess(load):
    loaded = load(portfolio=xlsx(SPREAD, ON_LOAD, "0.00385"))
    assert loaded.trades[0].terms.booked.get("spread", 0) == 0.00385
    assert "none was calculated" in loaded.guesses[0]


def test_formulas_in_what_is_not_read_do_no_harm(load):
    text = f"Run on,=TODAY()\n{HEADER},mtm\n{ROW},=E3*2\nTotal,,,,=SUM(E3:E3)"
    assert load(portfolio=xlsx(text, ON_LOAD)).trades[0].terms == load().trades[0].terms


def test_an_unknown_column_of_uncalculated_formulas_is_no_label(load):
    with pytest.raises(InputError, match=r"column extra: unknown column; =H2 \(a formula"):
        load(portfolio=xlsx(with_column(CLEAN, "extra", "=H2"), ON_LOAD))


@pytest.mark.parametrize("error", ["#N/A", "#REF!", "#DIV/0!", "#NAME?", "#WERT!", "#N/A Invalid Security"])
def test_an_error_at_the_start_of_a_line_is_not_a_comment(load, error):
    with pytest.raises(InputError, match=r"line 5: .*spreadsheet's error"):
        load(market=f"{CURVE}{error},SOFR,20Y,4%\n")
