"""Files of fixings."""

import pytest
from desk_files import CURVE, load_files
from support import ESTR, EURIBOR, SOFR, day, job, trade

from riskbatch import InputError
from riskbatch.job.load import load_job

SWAP = trade("swap", "2027-03-04", "2030-03-04", 0.03)


def test_conflicting_fixings_are_refused():
    with pytest.raises(InputError, match=r"2026-03-02 is 0\.03 here and 0\.02"):
        load_job(job([SWAP], fixings=[("2026-03-02", EURIBOR, 0.02), ("2026-03-02", EURIBOR, 0.03)]))


def series(tmp_path, text, **files):
    found = load_files(tmp_path, keys={"files": files}, fixings=text).fixings.series
    return {name: dict(zip(*(each.tolist() for each in pair), strict=True)) for name, pair in found.items()}


def test_conflicting_fixings_of_an_index_that_no_trade_names(tmp_path):
    """An attribution reads them for a trade that has left the book."""
    text = "date,index,value\n2026-06-10,CAD-CORRA,0.02\n2026-06-10,CAD-CORRA,0.03\n"
    with pytest.raises(InputError, match=r"line 3: CAD-CORRA on 2026-06-10 is 0\.03 here and 0\.02"):
        series(tmp_path, text)
    for keep, value in (("first", 0.02), ("last", 0.03)):
        assert series(tmp_path, text, duplicate_quotes=keep) == {"CAD-CORRA": {day("2026-06-10"): value}}
    notes = load_files(tmp_path, keys={"files": {"duplicate_quotes": "last"}}, fixings=text).notes
    assert "1 fixings conflict with another, and the last is kept" in notes
    assert series(tmp_path, text.replace("06-10", "01-12")) == {}  # too old to be kept at all


SAME = {
    "month names": "date,USD-SOFR\n21 May 2026,0.037\n22 May 2026,0.036\n",
    "month first": 'Date,SOFR\n"May 21, 2026",0.037\n"May 22, 2026",0.036\n',
    "weekdays": "Date\tSOFR\nThursday 21 May 2026\t0.037\nFriday 22 May 2026\t0.036\n",
    "short weekdays": '"Thu, 21 May 2026",SOFR,0.037\nFri 22 May 2026,SOFR,0.036\n',
    "a title with a number": "Export 3.1 of USD-SOFR\n2026-05-21 SOFR 0.037\n2026-05-22 SOFR 0.036\n",
    "times": "Date,SOFR\n2026-05-21 08:00 AM,0.037\n2026-05-22 08:00 AM,0.036\n",
    "wide with a gap": "date,EUR-ESTR,SOFR\n2026-05-21,NA,0.037\n2026-05-22,n/a,0.036\n2026-05-25,-,ND\n",
    "wide with words": "date,Source,SOFR\n2026-05-21,NYFED,0.037\n2026-05-22,NYFED,0.036\nAverage,,0.0365\n",
    "long with a gap": "date,index,value\n2026-05-21,SOFR,0.037\n2026-05-22,SOFR,0.036\n2026-05-25,SOFR,NA\n",
    "long under a title": "2026-06-15 run 2\ndate,index,value\n21 May 2026,SOFR,0.037\n22 May 2026,SOFR,0.036\n",
    "long with totals": "date,index,value\n2026-05-21,SOFR,0.037\nAverage,SOFR,0.037\n2026-05-22,SOFR,0.036\n",
    "no header": "21 May 2026,USD-SOFR,0.037\n22 May 2026,USD-SOFR,0.036\n",
    "no header, spaces": "21 May 2026 USD-SOFR 0.037\n22 May 2026 USD-SOFR 0.036\n",
    "no header, quoted": '"May 21, 2026","usd sofr","0,037"\n"May 22, 2026","usd sofr","0,036"\n',
    "no header, a gap": "2026-05-20 SOFR NA\n2026-05-21 SOFR 0.037\n2026-05-22 SOFR 0.036\nEnd of file\n",
    "a header in spaces": "date key value\n20260521 USD-SOFR 0.037\n20260522 USD-SOFR 0.036\n",
}


@pytest.mark.parametrize("form", SAME)
def test_the_same_fixings(tmp_path, form):
    assert series(tmp_path, SAME[form]) == {SOFR: {day("2026-05-21"): 0.037, day("2026-05-22"): 0.036}}


def test_a_gap_in_one_column_leaves_the_others(tmp_path):
    found = series(tmp_path, "date,ESTR,SOFR\n2026-05-21,0.02,0.037\n2026-05-22,NA,0.036\n")
    assert {name: list(values.values()) for name, values in found.items()} == {ESTR: [0.02], SOFR: [0.037, 0.036]}


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("date,IUDSOIA\n21 May 2026,4.2\n", "no header names .*files.columns"),
        ("2026-05-20 SOFR 0.03 0.04\n2026-05-21 SOFR 0.037\n", "line 1: expected a date, a key and a value"),
        ("2026-05-20 SOFR tbc\n2026-05-21 SOFR 0.037\n", "line 1, column value: 'tbc' is not a number"),
        ("2026-05-2O SOFR 0.03\n2026-05-21 SOFR 0.037\n", "line 1, column date"),
        ("20 Mai 2026,EUR-ESTR,0.02\n2026-05-21,SOFR,0.037\n", "line 1, column date"),
        ("2026-05-20,SOFR,0.03,revised\n2026-05-21,SOFR,0.037\n", "line 1: expected a date"),
        ("Date,Source,Rate\n2026-05-21,NYFED,0.037\n", "no header names the column index"),
        ("Day,Weekday,SOFR\n2026-05-21,Thu,0.037\n", "no header names"),
        ("date,SOFR,USD-SOFR\n2026-05-21,0.037,0.036\n", "both mean USD-SOFR, and differ"),
        ("date,SOFR,Quoted in\n2026-05-21,0.2,%\n", "'%' may say what"),
        ("date,SOFR\n2026-05-21,#REF!\n", "spreadsheet's error"),
    ],
)
def test_fixings_that_would_be_lost_or_misread_are_refused(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        series(tmp_path, text)


@pytest.mark.parametrize("first", ["15 Juni 2026 {} 0.04", "{} 0.04", "{} 20260615 0.04"])
def test_a_damaged_first_quote_is_no_title(tmp_path, first):
    key = "IR_SWAP/RATE/USD/USD-SOFR/2D/1D/"
    with pytest.raises(InputError, match="line 1"):
        load_files(tmp_path, market=f"{first.format(key + '5Y')}\n20260615 {key}10Y 0.038\n")


@pytest.mark.parametrize("title", ["15 June 2026", "2026-06-15 version 2", "20260615,EOD,1700"])
def test_a_title_of_three_words_does_not_make_a_market_ores(tmp_path, title):
    grid = f"{title}\nnormal bp,2Y,10Y\n10Y,90,80\n"
    quotes = load_files(tmp_path, market=[f"{title}\n{CURVE}", grid]).quotes
    assert [quote.value for quote in quotes] == [0.037, 0.0355, 0.038, 0.009, 0.008]
