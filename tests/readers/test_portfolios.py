"""Other systems' trade files: what loads, what is named, `convert`, and hostile or damaged input."""

import random
import re
from pathlib import Path

import pandas as pd
import pytest
from support import SHARED, command, needs_shared, price

import riskbatch
from riskbatch import InputError, limits
from riskbatch.cli.demo import DEMO_FILES
from riskbatch.job.conversion import convert
from riskbatch.job.load import load_job

FIXTURES = Path(__file__).parent.parent / "fixtures"
FILES = "ore_portfolio.xml", "fpml_trades.xml", "strata_trades.csv"


def job_on(file, **keys):
    content = {
        "as_of": "2026-06-15",
        "market": DEMO_FILES / "market.csv",
        "models": ["market", "hull_white"],
        "risk": [],
    }
    return content | {"portfolio": file, "party": "US"} | keys


def edited(tmp_path, name, old, new):
    text = (FIXTURES / name).read_text()
    assert old in text
    (tmp_path / name).write_text(text.replace(old, new, 1))
    return tmp_path / name


NATIVE = """id,type,index,side,position,notional,start,end,rate,exercise_dates,premium,premium_date
swap,swap,EUR-EURIBOR-6M,pay,,10m,2027-03-17,2032-03-17,2.5%,,,
cap,cap,EUR-EURIBOR-6M,,short,10m,2027-03-17,2032-03-17,3%,,50000,2026-09-01
fra,fra,EUR-EURIBOR-6M,pay,,10m,2027-03-17,2027-09-17,2.5%,,,
swaption,swaption,EUR-EURIBOR-6M,pay,short,10m,2027-03-17,2032-03-17,2.5%,2027-03-15,50000,2026-09-01
"""


@pytest.mark.parametrize("name", FILES)
def test_each_format_prices_as_our_own_rows_do_and_so_does_its_conversion(tmp_path, name):
    (tmp_path / "native.csv").write_text(NATIVE)
    found, expected = price(job_on(FIXTURES / name)), price(job_on(tmp_path / "native.csv"))
    assert found.pv.values[:, :4] == pytest.approx(expected.pv.values, rel=1e-9)
    assert found.status.values[0].tolist() == [*["ok"] * 4, "unsupported"]
    convert([FIXTURES / name], tmp_path / "converted.csv", ["US"])
    assert price(job_on(tmp_path / "converted.csv")).equals(found)


def test_a_trade_that_is_not_priced_is_stored_and_counted(tmp_path):
    results = riskbatch.run(job_on(FIXTURES / FILES[0]), tmp_path / "out")
    assert "EquityOption" in results.message.values[0, 0, 4]
    assert results.trade_type.values.tolist()[:4] == ["swap", "cap", "fra", "swaption"]
    assert results.tag_counterparty.values[0] == "Them"
    totals = riskbatch.open_results(tmp_path / "out", group="totals").isel(scenario=0, book=0)
    assert (totals.trades.sum().item(), totals.missing.sum().item()) == (4, 1)


@pytest.mark.parametrize(
    ("name", "old", "new", "status", "named"),
    [
        (
            FILES[0],
            "<Payer>",
            "<Indexings><Indexing><Quantity>2</Quantity></Indexing></Indexings><Payer>",
            "unsupported",
            "LegData/Indexings",
        ),
        (FILES[0], "<Index>EUR-EURIBOR-6M", "<Index>USD-SOFR", "unsupported", "quanto"),
        (FILES[0], "<Rate>", '<Rate endDate="2030-01-01">', "unsupported", "endDate"),
        (FILES[0], "<Rate>0.025", "<Rate>NaN", "failed", "Rate, on line"),
        (
            FILES[1],
            "</swap>",
            "<earlyTerminationProvision id='x'/></swap>",
            "unsupported",
            "swap/earlyTerminationProvision",
        ),
        (
            FILES[1],
            "<indexTenor>",
            "<rateTreatment>MoneyMarketYield</rateTreatment><indexTenor>",
            "unsupported",
            "rateTreatment",
        ),
        (FILES[1], "EUR-EURIBOR-Reuters", "EUR-EURIBOR-Average", "unsupported", "EUR-EURIBOR-Average"),
        (FILES[1], "2032-03-17", "2032-04-17", "failed", "do not fit"),
        (FILES[2], "Description", "Leg 1 Future Value Notional", "unsupported", "Future Value Notional"),
        (FILES[2], "17/03/2027", "31/02/2027", "failed", "Start Date"),
    ],
)
def test_what_cannot_be_honoured_costs_one_trade_and_is_named(tmp_path, name, old, new, status, named):
    results = price(job_on(edited(tmp_path, name, old, new), models="market")).isel(model=0)
    assert results.status.values.tolist()[:4] == [status, "ok", "ok", "ok"]
    assert named in results.message.values[0]


def ore_value(tmp_path, trade, *edits):
    text = (FIXTURES / FILES[0]).read_text()
    text = re.search(rf'<Trade id="{trade}">.*?</Trade>', text, re.DOTALL)[0]
    for old, new in edits:
        assert old in text
        text = text.replace(old, new, 1)
    (tmp_path / "one.xml").write_text(f"<Portfolio>{text}</Portfolio>")
    results = price(job_on(tmp_path / "one.xml", models="market"))
    assert results.status.item() == "ok"
    return results.pv.item()


def test_ore_exchanges_the_notional_at_both_ends_unless_told_not_to(tmp_path):
    def value(inner):
        return ore_value(tmp_path, "swap", ("</Notionals>", f"<Exchanges>{inner}</Exchanges></Notionals>"))

    both = "<NotionalInitialExchange>{0}</NotionalInitialExchange><NotionalFinalExchange>{0}</NotionalFinalExchange>"
    assert value("") == value(both.format("true"))
    assert value(both.format("false")) == ore_value(tmp_path, "swap")
    assert value("") - value(both.format("false")) > 500_000  # five years' interest on what is borrowed


def test_ore_settles_a_plain_european_in_cash_at_the_par_yield(tmp_path):
    def value(method):
        named = method and f"<SettlementMethod>{method}</SettlementMethod>"
        return ore_value(tmp_path, "swaption", ("Physical</Settlement>", f"Cash</Settlement>{named}"))

    assert value("") == value("ParYieldCurve") != value("CollateralizedCashPrice")


def test_an_ore_step_holds_from_a_period_that_was_rolled_to_just_before_it(tmp_path):
    def value(second):
        return ore_value(tmp_path, "swap", ("</Rates>", f"{second}</Rates>"))

    assert value('<Rate startDate="2028-03-19">0.04</Rate>') == value("<Rate>0.04</Rate>")


def test_what_changes_no_payment_of_an_ore_trade(tmp_path):
    assert ore_value(tmp_path, "cap", ("<Payer>false</Payer>", "")) == ore_value(tmp_path, "cap")
    action = "<TradeAction><Type>Break</Type><Owner>Mutual</Owner><Schedule><Dates/></Schedule></TradeAction>"
    broken = "<SwapData>", f"<TradeActions>{action}</TradeActions><SwapData>"
    assert ore_value(tmp_path, "swap", broken) == ore_value(tmp_path, "swap")

    def on_swap_rate(kind):
        names = [("Floating<", f"{kind}<"), *[("FloatingLegData", f"{kind}LegData")] * 2]
        return ore_value(tmp_path, "swap", *names, ("EUR-EURIBOR-6M", "EUR-CMS-10Y"))

    assert on_swap_rate("DurationAdjustedCMS") == on_swap_rate("CMS")


def test_an_ore_fra_accrues_from_a_holiday(tmp_path):
    friday, saturday, monday = (
        ore_value(tmp_path, "fra", ("2027-03-17", f"2027-03-{day}"), ("0.025", "0.25")) for day in (19, 20, 22)
    )
    assert saturday == pytest.approx(friday + (monday - friday) / 3, rel=2e-4)


def test_the_other_party_has_the_other_sign_and_none_is_an_error():
    ours, theirs = (
        price(job_on(FIXTURES / FILES[1], party=party, models="market")).pv.values[0, :4] for party in ("US", "them")
    )
    assert ours == pytest.approx(-theirs)
    with pytest.raises(InputError, match="set the job key party to one of US, THEM"):
        load_job(job_on(FIXTURES / FILES[1], party=[]))


def test_a_file_that_is_listed_twice_is_an_error():
    with pytest.raises(InputError, match="is also the id"):
        load_job(job_on([FIXTURES / FILES[0]] * 2))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('<!DOCTYPE a [<!ENTITY b "c">]><Portfolio>&b;</Portfolio>', "DOCTYPE"),
        ('<!DOCTYPE Portfolio SYSTEM "other.dtd"><Portfolio/>', "DOCTYPE"),
        ("<Portfolio>&b;</Portfolio>", "undefined entity"),
        ("<Portfolio>" + "<a>" * 100, "64 deep"),
        ("<Portfolio><Trade>" + "<a/>" * 101, "100 elements"),
        ("<Portfolio><Trade></Portfolio>", "line 1: this is not well-formed"),
        ("<Portfolio/>", "no trades"),
        ("<html></html>", "not an ORE Portfolio"),
    ],
    ids=range(8),
)
def test_xml_that_is_refused_whole(tmp_path, monkeypatch, text, cause):
    monkeypatch.setattr(limits, "XML_ELEMENTS", 100)
    (tmp_path / "a.xml").write_text(text)
    with pytest.raises(InputError, match=cause):
        load_job(job_on(tmp_path / "a.xml"))


ODD = (
    "",
    "0",
    "-1",
    "1e99",
    "9999",
    "0D",
    "1T",
    "x",
    "true",
    "1951-01-01",
    "2150-12-31",
    "2029-02-28",
    "99Y",
    "1D",
    "EUR-ESTR",
)


def damaged(text, dice):
    """Values are changed or swapped, and elements dropped or doubled."""
    for _ in range(dice.randint(1, 3)):
        values = list(re.finditer(r"(?<=>)[^<\s]+(?=<)" if "<" in text else r"(?<=,)[^,\n]*", text))
        if "<" in text and dice.random() < 0.4:
            start = dice.choice(list(re.finditer(r"<(\w+)[^>/]*>", text))[1:])
            end = text.index(f"</{start[1]}>", start.start()) + len(start[1]) + 3
            text = text[: start.start()] + text[start.start() : end] * dice.choice((0, 0, 2)) + text[end:]
        elif values:
            value = dice.choice(values)
            text = text[: value.start()] + dice.choice([dice.choice(ODD), dice.choice(values)[0]]) + text[value.end() :]
    return text


def fuzz(file, folder, count):
    dice, priced = random.Random(16), 0
    for _ in range(count):
        (folder / "damaged").write_text(damaged(file.read_text(), dice))
        (folder / "out.csv").unlink(missing_ok=True)
        try:
            done = convert([folder / "damaged"], folder / "out.csv", ["US", "party1"])
        except InputError:
            continue
        assert all(reason for _, reason in done.refusals.values())
        priced += done.trades - len(done.refusals)
    return priced


@pytest.mark.slow
@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", FILES)
def test_any_input_gives_trades_or_a_clear_error(tmp_path, name):
    assert 150 < fuzz(FIXTURES / name, tmp_path, 150) < 600


@pytest.mark.slow
@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", ["ore_fx.xml", "fpml_fx.xml", "strata_fx.csv"])
def test_any_input_in_several_currencies_gives_trades_or_a_clear_error(tmp_path, name):
    assert 150 < fuzz(FIXTURES / name, tmp_path, 150) < 600


def test_the_command_names_what_it_cannot_convert_and_replaces_no_file(tmp_path):
    done = command("convert", FIXTURES / FILES[1], "--party", "US", "--out", tmp_path / "a.csv")
    assert (done.returncode, "unsupported: forward: trade/fxOption" in done.stdout) == (0, True)
    assert command("convert", FIXTURES / FILES[0], "--out", tmp_path / "a.csv").returncode == 2
    assert pd.read_csv(tmp_path / "a.csv").tag_counterparty.iloc[0] == "THEM"


@needs_shared
def test_every_rates_and_fx_trade_among_the_public_samples_loads(tmp_path):
    files = sorted(
        file for kind in ("ore", "fpml", "strata") for file in (SHARED / "public" / kind).glob("*.[xc][ms][lv]")
    )
    for n, file in enumerate(files):
        for status, reason in convert([file], tmp_path / f"{n}.csv", ["party1"]).refusals.values():
            assert status == "unsupported"
            assert re.search("Type '?(Fx\\w*Option|Equity|Bond|Credit|CPI|YY|Security|CDS)", reason)
    assert len(files) == 25


@needs_shared
@pytest.mark.parametrize("case", ["xml_eur_2016", "xml_eur_2016_3m", "xml_usd_2025"])
def test_ores_prices(case):
    results = price(SHARED / "cases" / case / "job.yaml")
    for row in pd.read_csv(SHARED / "cases" / case / "expected.csv").itertuples():
        assert results.pv.sel(model=row.model, trade=row.trade).item() == pytest.approx(row.value, abs=row.tolerance)


@pytest.mark.parametrize(("settlement", "price_element"), [("Physical", ""), ("Cash", "<Price>7000</Price>")])
def test_an_option_that_ore_says_was_exercised_is_what_that_left(tmp_path, settlement, price_element):
    data = f"<ExerciseData><Date>2027-03-12</Date>{price_element}</ExerciseData>"
    data += "<PaymentData><Dates><Date>2027-03-17</Date></Dates></PaymentData>" * (settlement == "Cash")
    file = edited(
        tmp_path, FILES[0], "<Settlement>Physical</Settlement>", f"<Settlement>{settlement}</Settlement>{data}"
    )
    fixings = pd.DataFrame({"date": ["2027-03-15"], "index": "EUR-EURIBOR-6M", "value": 0.02})
    trades = {each.id: each for each in load_job(job_on(file, as_of="2027-03-16", fixings=fixings)).trades}
    product = trades["swaption"].product
    assert product.exercise is None
    assert [leg.notional[0] for leg in product.legs] == ([1e7, -1e7] if settlement == "Physical" else [-7000])
