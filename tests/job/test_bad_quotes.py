"""With `on_bad_quote: fail`, a bad quote or a missing file costs only the trades that read it."""

import numpy as np
import pandas as pd
import pytest
from support import AS_OF, ESTR, EURIBOR, flat_market, job, price, quote, trade

import riskbatch
from riskbatch import InputError

TONA, FAIL = "JPY-TONA", {"on_bad_quote": "fail"}
EUR, JPY = flat_market() + flat_market(ESTR)[:5], flat_market(TONA)
BOOK = [
    trade(kind, "2027-06-17", "5Y", 0.03, index, id=name)
    for name, kind, index in (
        ("euribor", "swap", EURIBOR),
        ("estr", "swap", ESTR),
        ("swaption", "swaption", EURIBOR),
        ("cap", "cap", EURIBOR),
        ("yen", "swap", TONA),
        ("yen_swaption", "swaption", TONA),
    )
]
EVERY_EURO = ["euribor", "estr", "swaption", "cap"]


def failed(cells):
    return cells.trade[(cells.status == "failed").any("model")].values.tolist()


@pytest.mark.parametrize(
    ("row", "lost"),
    [
        (quote("swaption_normal_vol", TONA, 50, "2Y", "2Y"), ["yen_swaption"]),
        (quote("swaption_black_vol", EURIBOR, 0.2, "2Y", "2Y"), ["swaption"]),
        (quote("caplet_normal_vol", EURIBOR, "n/a", "2Y"), ["cap"]),
        (quote("zero_rate", EURIBOR, 0.04, tenor="5Y"), ["euribor", "swaption", "cap"]),
        (quote("swap", EURIBOR, 0.03, tenor="2020-01-01"), ["euribor", "swaption", "cap"]),
        (quote("zero_rate", ESTR, 3, tenor="7Y"), EVERY_EURO),
        (quote("zero_rate", "EUR-EURIBORR", 0.03, tenor="7Y"), EVERY_EURO),
        (quote("swapp", TONA, 0.03, tenor="7Y"), ["yen", "yen_swaption"]),
        (quote("correlation", EURIBOR, 80, "1Y", "10Y-2Y"), []),
        (quote("zero_rate", "GBP-SONIA", 3, tenor="7Y"), []),
    ],
)
def test_a_bad_quote_costs_only_its_curve_or_surface(row, lost):
    content, clean = job(BOOK, [*EUR, *JPY, row]), price(job(BOOK, EUR + JPY))
    with pytest.raises(InputError):
        price(content)
    cells = price(content | FAIL)
    assert failed(cells) == lost
    assert all("cannot be built: the market DataFrame, line" in x for x in cells.message.sel(trade=lost).values.ravel())
    assert cells.drop_sel(trade=lost)[["pv", "message"]].equals(clean.drop_sel(trade=lost)[["pv", "message"]])


@pytest.mark.parametrize("quotes", [[], "EUR-ESTR zero_rate *Y", "EUR-ESTR zero_rate 1Y"])
def test_a_row_that_cannot_be_read_costs_the_named_curve_that_may_take_it(quotes):
    lost = EVERY_EURO
    keys = FAIL | {"curves": {"OIS": {"projects": ESTR, "quotes": quotes}}}
    assert failed(price(job(BOOK, [*EUR, *JPY, quote("zero_rate", ESTR, 0.03, tenor="soon")], **keys))) == lost
    other_kind = price(job(BOOK, [*EUR, *JPY, quote("ois", ESTR, "#N/A", tenor="2Y")], **keys))
    assert failed(other_kind) == ([] if quotes else lost)


def test_a_discount_curve_that_went_with_a_missing_file_costs_its_currency(tmp_path):
    content = job(BOOK, discount={"EUR": ESTR}, **FAIL)
    cells = price(content | {"market": [pd.DataFrame(flat_market() + JPY), tmp_path / "broker.csv"]})
    assert (failed(cells), "broker.csv" in cells.message.values[0, 0]) == (EVERY_EURO, True)


def test_a_row_that_fits_another_type_than_its_own_is_a_doubt_there():
    cells = price(job(BOOK, [*EUR, *JPY, quote("cap_normal_vol", EURIBOR, 0.008, "2Y", "2Y", "ATM")], **FAIL))
    assert (failed(cells), cells.trade[cells.doubts[0] != ""].values.tolist()) == (["cap"], ["swaption"])


def test_a_file_with_only_its_header_is_a_doubt(tmp_path):
    (tmp_path / "estr.csv").write_text("type,index,tenor,value\n")
    content = job(BOOK) | {"market": [pd.DataFrame(flat_market() + flat_market(TONA)), tmp_path / "estr.csv"]}
    assert ["estr.csv" in each for each in price(content).doubts.values[0, [0, 4]]] == [True, False]
    assert failed(price(content | FAIL | {"discount": {"EUR": ESTR}})) == EVERY_EURO


def test_no_other_quotes_stand_in_for_lost_ones():
    rows = [quote("swaption_normal_vol", EURIBOR, 50, "2Y", "2Y"), quote("swaption_normal_vol", ESTR, 0.01, "2Y", "2Y")]
    bermudan = trade("bermudan", "2027-06-17", "5Y", 0.03)
    cells = price(job([bermudan, BOOK[2]], EUR + rows, models=["hull_white"], **FAIL))
    assert all("swaption volatilities cannot be built" in each for each in cells.message.values.ravel())
    steepener = trade("steepener", "2027-06-17", "5Y", 0.0, coupon_index="CMS10Y-CMS2Y")
    cells = price(
        job([steepener], [*EUR, quote("correlation", EURIBOR, 80, "1Y", "10Y-2Y")], models=["market", "lmm"], **FAIL)
    )
    assert all("correlations cannot be built" in each for each in cells.message.values.ravel())


def test_a_curve_whose_futures_have_lost_their_volatilities_is_doubted():
    market = [*flat_market(ESTR)[:5], quote("swaption_normal_vol", ESTR, 80, "1Y", "1Y")]
    market += [quote("future", "EUR-EURIBOR-3M", 97, month) for month in ("2026-09", "2027-09", "2028-06")]
    cells = price(job([trade("fra", "2028-03-15", "3M", 0.03, "EUR-EURIBOR-3M"), BOOK[1]], market, **FAIL))
    assert ["convexity" in each for each in cells.doubts.values.ravel()] == [True, False]


@pytest.mark.parametrize(
    ("name", "lost", "doubted"),
    [
        ("jpy_2026.csv", ["yen", "yen_swaption"], []),
        ("JPYVols.csv", ["yen_swaption"], []),
        ("tona_ois_and_vols.csv", ["yen", "yen_swaption"], EVERY_EURO),
        ("swaps_and_swaptions.csv", [], [each["id"] for each in BOOK]),
        ("vols.csv", [], ["swaption", "cap", "yen_swaption"]),
        ("more.csv", [], [each["id"] for each in BOOK]),
    ],
)
def test_a_missing_file_costs_what_its_name_says_or_else_is_a_doubt(tmp_path, name, lost, doubted):
    content = job(BOOK) | {"market": [pd.DataFrame(EUR + JPY), tmp_path / name]}
    with pytest.raises(InputError):
        price(content)
    cells = price(content | FAIL)
    assert (failed(cells), cells.trade[cells.doubts[0] != ""].values.tolist()) == (lost, doubted)
    assert all(name in each for each in cells.message.sel(trade=lost + doubted).values.ravel())


def test_a_fault_in_an_index_that_nothing_reads_does_not_stop_an_ore_file(tmp_path):
    lines = {"IR_SWAP/RATE/USD/SOFR/2D/1D/10Y": 0.04, "IR_SWAP/RATE/USD/2D/1D/10Y": 4.0}
    (tmp_path / "market.txt").write_text("".join(f"{AS_OF} {key} {value}\n" for key, value in lines.items()))
    sofr, funds = (trade("swap", "2027-06-17", "5Y", 0.03, index) for index in ("USD-SOFR", "USD-FEDFUNDS"))
    assert price(job([sofr]) | {"market": tmp_path / "market.txt"}).message.item() == ""
    with pytest.raises(InputError, match="unit mistake"):
        price(job([sofr, funds]) | {"market": tmp_path / "market.txt"})


def test_losses_hold_in_risk_sweeps_and_the_store(tmp_path):
    rows = [quote("zero_rate", TONA, 3, tenor="7Y"), quote("swaption_normal_vol", EURIBOR, 50, "2Y", "2Y")]
    keys = {
        "risk": ["delta", "vega", "theta", "delta_ladder", "vega_ladder"],
        "scenarios": {"grid": {"parallel": ["1bp"], "days": [0, 3]}},
    }
    results = riskbatch.run(job(BOOK, EUR + JPY + rows, **FAIL, **keys), tmp_path / "old")
    assert [failed(results.isel(scenario=n)) for n in range(3)] == 3 * [["swaption", "yen", "yen_swaption"]]
    new = riskbatch.run(job(BOOK, EUR + JPY), tmp_path / "new")
    moves = riskbatch.attribute(tmp_path / "old", tmp_path / "new").pnl
    kept = ["euribor", "estr", "cap"]
    np.testing.assert_allclose(moves.sel(trade=kept), 0.0, atol=1e-6)
    assert np.array_equal(new.pv[0].sel(trade=kept), results.pv[0].sel(trade=kept))
