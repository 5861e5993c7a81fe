"""A column that is not ours is a label only if it cannot change a number, and a total is never a record."""

from functools import partial

import pytest
from desk_files import CLEAN, CURVE, HEADER, ROW, load_files, with_column

from riskbatch import InputError

BOOK = CLEAN + ROW.replace("t,", "u,", 1) + "\n" + ROW.replace("t,", "v,", 1) + "\n"
FIXINGS = "date,index,value\n2026-06-11,SOFR,0.037\n2026-06-12,SOFR,0.036\n"
SHOCKS = "scenario,parallel\nup,50bp\ndown,-25bp\n"
GRID = "normal bp,2Y,10Y\n1Y,90,80\n5Y,85,75\n"
TABLES = {"market": CURVE, "fixings": FIXINGS, "scenarios": SHOCKS}


@pytest.fixture
def load(tmp_path):
    return partial(load_files, tmp_path)


def numbers(loaded):
    fixings = {name: [each.tolist() for each in pair] for name, pair in loaded.fixings.series.items()}
    shocks = [(each.name, each.shocks) for each in loaded.scenarios]
    return [(each.id, each.terms) for each in loaded.trades], loaded.quotes, fixings, shocks


@pytest.mark.parametrize("heading", ["autocall", "Trigger", "early_redemption", "KO", "Issuer put"])
def test_a_terms_heading_is_no_label(load, heading):
    with pytest.raises(InputError, match=r"sounds like a term|did you mean"):
        load(portfolio=with_column(CLEAN, heading, "yes"))


@pytest.mark.parametrize("heading", ["feature", "Besonderheit", "trigger_description"])
@pytest.mark.parametrize(
    "cell",
    [
        "CMS10Y below 2.5%", "SOFR>4", "ends if the rate falls", "at 102%", "plus 25bp", "0.045", "EURIBOR6M",
        "above 3", "callable yearly", "10NC2", "knock-out", "floor at 0", "call after 2Y", "bank may terminate",
        "SOFR_below_2", "CMS10Y_lt_2.5", "EARLY_REDEMPTION", "IssuerCall", "NC2", "mutual break", "ends in 2031",
    ],
)  # fmt: skip
def test_one_cell_that_names_a_rate_a_level_or_a_condition_makes_no_label(load, heading, cell):
    with pytest.raises(InputError, match=f"column {heading.lower()}: unknown column; .*{cell}.*files.columns"):
        load(portfolio=with_column(BOOK, heading, "plain", "vanilla", cell))


@pytest.mark.parametrize(
    ("heading", "cells"),
    [("extra", ("none", "n/a", "25000")), ("extra", ("-", "2028-06-17")), ("strategy", ("ends at CMS10Y < 2%",))],
)
def test_a_term_among_blanks_or_under_a_labels_heading(load, heading, cells):
    with pytest.raises(InputError, match="unknown column"):
        load(portfolio=with_column(BOOK, heading, *cells))


LABELS = {
    "desk": "SOFR swaps", "Trader": "desk 2", "Counterparty": "104233", "Comment": "hedges the 5% bond if SOFR > 4%",
    "Risk notes": "callable bond hedge", "Strategy": "CMS10Y steepener", "Sub book": "EURIBOR 6M", "Region": "EMEA",
    "Cleared": "Y", "Hedge accounting": "yes", "Venue": "over the counter", "Rating": "AA-", "Bucket": "SOFR_FLOW_01",
    "Settlement status": "Settled", "Fixing source": "NY Fed SOFR", "Info": "check when confirmed", "LEI": "5493001KJ",
    "tag_autocall": "CMS10Y below 2.5%", "tag_flag": "yes", "Area": "Latin American rates", "Special": "no",
    "Marketer": "Sonia", "Business unit": "Rates", "System": "Murex 3.1",
    "Yesterday's PV": "-1234.5", "MtM (USD)": "12", "PV T-1": "3", "Daily P&L": "4", "Last Updated": "2026-06-12",
    "CptyCode": "77", "Comments (internal)": "5% bond", "Issuer": "3M", "Obligor": "CPI Holdings", "Pod": "Rates 1",
    "Fund": "Floating Rate Fund", "Portfolio": "Loans over 5%", "Band": "<1Y", "Underlying": "SOFR", "Novated": "Y",
    "Callable": "N", "Band 2": "SOFR_OVER_5Y", "Accounting": "AMORT_COST",
}  # fmt: skip


def test_ordinary_labels_pass_with_no_doubt(load):
    text = CLEAN
    for heading, cell in LABELS.items():
        text = with_column(text, heading, cell)
    (found,) = load(portfolio=text).trades
    assert (found.terms, found.doubts) == (load().trades[0].terms, ())
    assert [cell for name, cell in found.text.items() if name.startswith("tag_")] == list(LABELS.values())


@pytest.mark.parametrize(
    ("heading", "cell"),
    [
        ("trigger_no", "2.5"), ("Call note", "2031-06-17"), ("Autocall status", "active"), ("Fee note", "25000"),
        ("Structure name", "autocall"), ("Strategy", "SOFR_below_2"), ("Note (call date)", "2031-06-17"),
        ("Premium PV", "12"), ("trigger", "SOFR"), ("Underlying", "ESTR"), ("autocall", "#REF!"), ("Adjusted", "N"),
    ],
)  # fmt: skip
def test_a_heading_or_a_cell_that_is_only_like_a_labels(load, heading, cell):
    with pytest.raises(InputError, match="unknown column"):
        load(portfolio=with_column(CLEAN, heading, cell))


@pytest.mark.parametrize("heading", ["Status", "State", "Lifecycle"])
def test_a_trade_that_is_said_to_have_ended_is_doubted(load, heading):
    trades = load(portfolio=with_column(BOOK, heading, "Live", "Unwound", "Live")).trades
    assert [bool(each.doubts) for each in trades] == [False, True, False]


def test_the_job_can_call_any_column_a_label(load):
    keys = {"files": {"columns": {"autocall": "tag_autocall"}}}
    assert load(keys=keys, portfolio=with_column(CLEAN, "autocall", "5%")).trades[0].text["tag_autocall"] == "5%"


@pytest.mark.parametrize(("heading", "doubted"), [("Kündbar", [True, False, False]), ("Active", [False, True, False])])
def test_an_unknown_switch_is_a_doubt_on_the_trades_that_it_sets_apart(load, heading, doubted):
    trades = load(portfolio=with_column(BOOK, heading, "Yes", "No", "")).trades
    assert [any(heading in doubt.reason for doubt in each.doubts) for each in trades] == doubted


@pytest.mark.parametrize("role", TABLES)
@pytest.mark.parametrize(("heading", "cell"), [("Remarks", "up 50bp if SOFR > 4%"), ("Owner", "risk"), ("Team", "A")])
def test_other_tables_pass_over_their_labels(load, role, heading, cell):
    assert numbers(load(**{role: with_column(TABLES[role], heading, cell)})) == numbers(load(**{role: TABLES[role]}))


@pytest.mark.parametrize("role", TABLES)
@pytest.mark.parametrize("cells", [("", "add 5bp"), ("bp",), ("%",), ("vs ESTR",), ("Y", "N"), ("relative",)])
def test_other_tables_refuse_what_could_change_a_number(load, role, cells):
    with pytest.raises(InputError, match="column extra: unknown column"):
        load(**{role: with_column(TABLES[role], "extra", *cells)})


@pytest.mark.parametrize(
    ("heading", "cell"), [("Tenor", "10Y"), ("Curve name", "USD-SOFR"), ("Area", "USD"), ("Delta", "0.01")]
)
def test_a_column_that_picks_a_scenarios_quotes_is_no_label(load, heading, cell):
    with pytest.raises(InputError, match="unknown column"):
        load(scenarios=with_column(SHOCKS, heading, cell))


@pytest.mark.parametrize(
    "grid",
    [
        with_column(GRID, "Remarks", "checked, 2bp wide", ""),
        with_column(GRID, "Currency", "USD"),
        with_column(GRID, "Average", "85", "80") + "Average,87.5,77.5,82.5\nSource:,broker\n",
        "normal bp\nExpiry,Remarks,2Y,10Y\n1Y,stale,90,80\n5Y,,85,75\n",
        "normal bp\nRemarks,Expiry,2Y,10Y\nstale,1Y,90,80\n,5Y,85,75\n",
    ],
    ids=range(5),
)
def test_a_grid_of_volatilities_passes_over_remarks_and_averages(load, grid):
    assert load(market=[CURVE, grid]).quotes == load(market=[CURVE, GRID]).quotes


@pytest.mark.parametrize(
    ("grid", "cause"),
    [
        (with_column(GRID, "3OY", "70"), "column 3oy: unknown column; it holds numbers"),
        (with_column(GRID, "Level", "ATM+50bp"), "names a level"),
        (with_column(GRID, "Currency", "EUR"), "it is in EUR, and USD-SOFR is in USD"),
        ("normal bp,2Y,,10Y\n1Y,90,85,80\n", "'85' stands under no header"),
        (with_column(with_column(GRID, "strike", "3%"), "Strike", "4%"), "there twice"),
        ("normal bp,2Y,10Y\n", "no volatilities"),
    ],
    ids=range(6),
)
def test_a_grid_loses_no_column_that_matters(load, grid, cause):
    with pytest.raises(InputError, match=cause):
        load(market=[CURVE, grid])


def test_the_job_can_set_a_grids_column_aside(load):
    keys = {"files": {"columns": {"Width": "ignore"}}}
    assert len(load(keys=keys, market=[CURVE, with_column(GRID, "Width", "2")]).quotes) == 7


@pytest.mark.parametrize(
    ("role", "within", "below"),
    [
        ("portfolio", "USD subtotal,,,,10000000,,,", "Total,,,,30000000,2026-06-17,2036-06-17,"),
        ("portfolio", ",Total,,,10000000,,,", "Prices are indicative only"),
        ("portfolio", "Summe,,,,10000000,,,", "3,,,Total,30000000,,,\nConfidential"),
        ("portfolio", "Subtotal,swap,,,10000000,,,", "Total,swap,USD-SOFR,,30000000,,,"),
        ("scenarios", "Sum,50bp", "Max,50bp\nMin,-25bp\nAverage,12.5bp"),
        ("market", "Total,,,3.7%", "Average,USD-SOFR,,3.7%\nPrepared by market risk"),
        ("fixings", "Total,,0.037", "Count,,2\nNot for onward distribution"),
        ("scenarios", "Subtotal,50bp", "TOTAL:,25bp\nGenerated,2026-06-15\nConfidential"),
        ("scenarios", "Sum,50bp", "Net total,25bp"),
        ("scenarios", "Falling rates:,", "Grand total,25bp\nPrepared by risk"),
    ],
)
def test_totals_and_footers_are_left_out_with_a_guess(load, role, within, below):
    clean, keys = (TABLES | {"portfolio": BOOK})[role], {"on_bad_trade": "fail"}
    lines = clean.splitlines()
    loaded = load(keys=keys, **{role: "\n".join([*lines[:2], within, *lines[2:], below])})
    assert numbers(loaded) == numbers(load(**{role: clean}))
    assert any("line 3" in guess and "left out" in guess for guess in loaded.guesses)


@pytest.mark.parametrize("names", [("Max", "Min"), ("Mean", "Average"), ("#1", "#2")])
def test_scenarios_that_sound_like_statistics_or_comments_are_kept(load, names):
    found = load(scenarios=SHOCKS + "{},200bp\n{},-200bp\n".format(*names)).scenarios[-2:]
    assert [(each.name, each.shocks[0].parallel) for each in found] == list(zip(names, (0.02, -0.02), strict=True))


def test_a_record_that_starts_as_a_comment_is_noted(load):
    loaded = load(portfolio=f"cpty,{HEADER}\nA,{ROW}\n#1 Bank,u{ROW}\n", scenarios=SHOCKS + "# a, b\n#1 crash,-2%\n")
    assert [note.partition("left out ")[2] for note in loaded.notes if "#" in note] == [
        "1 trades that start with #, from line 3",
        "1 shocks that start with #, from line 5",
    ]


def test_a_record_that_sounds_like_a_total_is_kept_or_refused(load):
    assert [each.id for each in load(portfolio=CLEAN + ROW.replace("t,", "Total SA,", 1)).trades] == ["t", "Total SA"]
    assert load(scenarios=SHOCKS + "Total meltdown,-2%\n").scenarios[-1].name == "Total meltdown"
    with pytest.raises(InputError, match="'5Obp' is not a number"):
        load(scenarios=SHOCKS + "End of QE,5Obp\n")
    untyped = ROW.replace("t,swap,USD-SOFR", "Total SA,,")
    for last in (ROW.replace("t,swap", "Total SA,swp"), ROW.replace(",", " "), "Total fee,payment,,,,,,", untyped):
        with pytest.raises(InputError, match="line 3"):
            load(portfolio=f"{HEADER}\n{ROW}\n{last}\n")
