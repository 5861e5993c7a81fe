"""Of two values for one thing, neither is kept in silence."""

from functools import partial

import pytest
from desk_files import CURVE, HEADER, ROW, load_files, with_column

from riskbatch import InputError

ORE = (
    "20260615 IR_SWAP/RATE/USD/SOFR/2D/1D/10Y 0.038\n20260615 SWAPTION/RATE_SLNVOL/USD/5Y/5Y/ATM 0.2\n"
    "20260615 SWAPTION/SHIFT/USD/5Y 0.01\n20260615 SWAPTION/SHIFT/USD/5Y 0.02\n"
)
GRID = ",2Y,10Y\n1Y,90,80\n"
REVERSION = "models.hull_white.mean_reversion"


@pytest.fixture
def load(tmp_path):
    return partial(load_files, tmp_path)


def test_two_shifts_in_an_ore_file(load):
    with pytest.raises(InputError, match=r"line 4: SWAPTION/SHIFT/USD/5Y is 0\.02 here and 0\.01"):
        load(market=ORE)
    for keep, shift in (("first", 0.01), ("last", 0.02)):
        assert load(keys={"files": {"duplicate_quotes": keep}}, market=ORE).quotes[-1].shift == shift


@pytest.mark.parametrize(
    ("keys", "contents", "cause"),
    [
        ({}, {"market": with_column(CURVE, "Currency", "USD", "EUR")}, "it is in EUR, and USD-SOFR is in USD"),
        ({}, {"market": CURVE + "swap,SOFR,12M,3.7000001%\n"}, r"0\.037000001 here and 0\.037 at"),
        ({}, {"market": with_column(CURVE + "ois,SOFR,1Y,3.8%", "expiry", "", "", "", "2D")}, "line [25]"),
        (
            {"reporting_currency": "GBP"},
            {"market": CURVE + "fx,EURUSD,,1.1\nfx,EURGBP,,0.85\nfx,USDJPY,,150\nfx,GBPJPY,,100\n"},
            "two chains of FX spots give USD different values",
        ),
        ({}, {"scenarios": "scenario,12M,1Y\nup,10bp,20bp\n"}, "are the same tenor"),
        ({}, {"scenarios": f"scenario,{REVERSION}\nx,1%\nx,2%\n"}, r"'x' sets .* to both 0\.01 and 0\.02"),
        ({"scenarios": {"grid": {REVERSION: [0.01, 0.02]}, "with": {REVERSION: "2%"}}}, {}, "to both"),
        ({"scenarios": {"table": {"x": {"rates.1Y": 0.01, "rates": {"1Y": 0.02}}}}}, {}, "rates.1Y is given twice"),
        ({"discount": {"usd": "USD-FEDFUNDS", "USD": "USD-SOFR"}}, {}, "USD is given twice"),
        ({"indices": {"sofr": {"payment_lag": 1}, "USD-SOFR": {"payment_lag": 0}}}, {}, "USD-SOFR is given twice"),
        ({"turns": {"sofr": {}, "USD-SOFR": {}}}, {}, "USD-SOFR is given twice"),
        ({"turns": {"SOFR": {"2026-12-31": "1bp", "31 Dec 2026": "2bp"}}}, {}, "2026-12-31 is given twice"),
        ({"files": {"values": {"side": {"a": "pay", "A": "receive"}}}}, {}, "'A' is given twice"),
        (
            {"files": {"units": {"spread": "%"}}},
            {"portfolio": f"{HEADER},Spread (bp)\n{ROW},2\n"},
            "is in bp, and the job key files.units says %",
        ),
        (
            {"files": {"grids": {"*": {"unit": "%"}, "file.csv": {"unit": "bp"}}}},
            {"market": [CURVE, GRID]},
            "differ in unit",
        ),
    ],
    ids=range(15),
)
def test_two_values_for_one_thing_are_refused(load, keys, contents, cause):
    with pytest.raises(InputError, match=cause):
        load(keys=keys, **contents)


def test_keys_that_do_not_conflict_all_count(load):
    grids = {"*": {"type": "swaption_black_vol"}, "file.csv": {"shift": "2%"}}
    quote = load(keys={"files": {"grids": grids}}, market=[CURVE, GRID]).quotes[-1]
    assert (quote.kind, quote.value, quote.shift) == ("swaption_black_vol", 0.8, 0.02)
    (shock,) = load(keys={"scenarios": {"table": {"x": {"rates.1Y": 0.01, "rates": {"5Y": 0.02}}}}}).scenarios[1].shocks
    assert list(shock.rates.values()) == [0.01, 0.02]
    keys = {"files": {"units": {"Spread (bp)": "%"}}}
    assert load(keys=keys, portfolio=f"{HEADER},Spread (bp)\n{ROW},2\n").trades[0].terms.booked.get("spread", 0) == 0.02


def test_two_rows_that_give_a_scenario_the_same_shock_say_that_they_add_up(load):
    assert "the two add up" in " ".join(load(scenarios="scenario,parallel\nup,10bp\nup,20bp\n").guesses)


def test_a_history_moves_a_volatility_by_its_own_kind(load):
    head, line = "type,index,expiry,tenor,value\n", "swaption_{}_vol,SOFR,1Y,5Y,{}\n"
    normal = f"2026-06-01,{line.format('normal', 0.008)}2026-06-02,{line.format('normal', 0.009)}"
    black = f"2026-06-01,{line.format('black', 0.2)}2026-06-02,{line.format('black', 0.25)}"
    market = [CURVE, head + line.format("normal", 0.007)]
    loaded = load(market=market, history=f"date,{head}{normal}{black}")
    assert loaded.scenarios[1].market(loaded.markets["USD"]).values[-1] == pytest.approx(0.008)
    with pytest.raises(InputError, match="as a swaption_black_vol, and the market as a swaption_normal_vol"):
        load(market=market, history=f"date,{head}{black}")
