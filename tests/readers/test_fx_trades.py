"""Other systems' trades in several currencies are the same as our own rows, and so are their conversions."""

import fpml_documents as fpml
import pandas as pd
import pytest
from cross_currency import FORWARD, SWAP, booked, known_cash, trade_of
from fpml_documents import every, roles, xml
from support import price

from riskbatch.job.conversion import convert

FIXED = SWAP | {"rate": 0.02, "basis_rate": 0.04, "fixed_frequency": "3M", "other_notional": 1.1e7}
RESETTING = FIXED | {"resets": "USD"}
NDF = FORWARD | {"type": "ndf", "settlement_currency": "USD", "fx_fixing_dates": "2027-03-15"}
FX_SWAP = FORWARD | {"type": "fx_swap", "start": "2026-09-16", "far_fx_rate": 1.13}


def written(folder, text):
    (file := folder / ("trades.xml" if text.startswith("<") else "trades.csv")).write_text(text)
    return file


def assert_is(folder, text, row):
    file = written(folder, text)
    found, expected = price(booked(file, party="us")), price(booked([row]))
    assert found.status.item() == "ok", found.message.item()
    assert found.pv.item() == pytest.approx(expected.pv.item(), abs=1e-6)
    assert known_cash(trade_of(file, party="us").product) == pytest.approx(
        known_cash(trade_of([row]).product), nan_ok=True
    )
    convert([file], folder / "converted.csv", ["us"])
    assert price(booked(folder / "converted.csv")).equals(found)


def ore(kind, data, fields="", copies=1):
    envelope = xml(Envelope=xml(AdditionalFields=fields))
    return xml(
        Portfolio=f'<Trade id="x">{xml(TradeType=kind)}{envelope}{xml(**{f"{kind}Data": data})}</Trade>' * copies
    )


def ore_leg(currency, rate, notionals, more=""):
    rules = xml(StartDate="2026-09-16", EndDate="2027-09-16", Tenor="3M", Calendar="TARGET")
    exchanges = xml(Exchanges=xml(NotionalInitialExchange="true", NotionalFinalExchange="true"))
    terms = xml(
        LegType="Fixed", Payer=currency == "USD", Currency=currency, DayCounter="A360", Notionals=notionals + exchanges
    )
    return xml(LegData=terms + xml(ScheduleData=xml(Rules=rules), FixedLegData=xml(Rates=xml(Rate=rate))) + more)


EUROS, DOLLARS = ore_leg("EUR", 0.02, xml(Notional=1e7)), xml(Notional=1.1e7)
FX_RESET = xml(FXReset=xml(ForeignCurrency="EUR", ForeignAmount=1e7, FXIndex="FX-ECB-EUR-USD"))
OUTRIGHT = xml(BoughtCurrency="EUR", BoughtAmount=1e7, SoldCurrency="USD", SoldAmount=1.12e7)
IN_DOLLARS = {"pv_currency": "USD"}
NEAR = xml(
    NearDate="2026-09-16", NearBoughtCurrency="EUR", NearBoughtAmount=1e7, NearSoldCurrency="USD", NearSoldAmount=1.12e7
)
CASH = xml(ValueDate="2027-03-15", Settlement="Cash", SettlementData=xml(FXIndex="FX-ECB-USD-EUR"))


@pytest.mark.parametrize(
    ("kind", "data", "row"),
    [
        ("CrossCurrencySwap", EUROS + ore_leg("USD", 0.04, DOLLARS), FIXED),
        ("Swap", ore_leg("USD", 0.04, DOLLARS + FX_RESET) + EUROS, RESETTING | IN_DOLLARS),
        ("Swap", ore_leg("USD", 0.04, FX_RESET) + EUROS, RESETTING | {"other_notional": None}),
        ("FxForward", OUTRIGHT + xml(ValueDate="2027-03-15"), FORWARD | IN_DOLLARS),
        (
            "FxForward",
            OUTRIGHT + xml(ValueDate="2027-03-15", SettlementData=xml(Currency="EUR", Date="2027-03-17")),
            FORWARD,
        ),
        ("FxForward", OUTRIGHT + CASH, NDF),
        ("FxSwap", NEAR + xml(FarDate="2027-03-17", FarBoughtAmount=1.13e7, FarSoldAmount=1e7), FX_SWAP),
    ],
)
def test_ores_trades(tmp_path, kind, data, row):
    assert_is(tmp_path, ore(kind, data), row)


def test_an_indexing_that_converts_each_payment_on_its_day_leaves_a_legs_value(tmp_path):
    terms = xml(Quantity=2, Index="FX-ECB-EUR-USD", FixingDays=2, FixingCalendar="TARGET,US", IsInArrears="true")
    indexed = ore_leg("USD", 0.02, xml(Notional=5e6), xml(Indexings=xml(Indexing=terms)))
    results = price(booked(written(tmp_path, ore("Swap", EUROS + indexed))))
    assert results.pv.item() == pytest.approx(0, abs=1e-6)


def test_an_ore_premium_is_converted_at_the_fixing_of_its_settlement_data(tmp_path):
    settlement = xml(PayCurrency="USD", FXIndex="FX-ECB-EUR-USD", FixingDate="2026-06-12")
    premium = xml(Premium=xml(Amount=1e5, Currency="EUR", PayDate="2026-06-17", SettlementData=settlement))
    option = xml(LongShort="Long", ExerciseDates=xml(ExerciseDate="2026-09-14"), Premiums=premium)
    file = written(tmp_path, ore("Swaption", EUROS + xml(OptionData=option)))
    paid = trade_of(file, [("2026-06-12", "FX-ECB-EUR-USD", 1.12)]).product.premium
    assert (paid.currency, paid.notional * paid.reset.known) == ("USD", pytest.approx(-1.12e5))


def test_an_ore_trade_that_is_repeated_counts_once(tmp_path):
    results = price(booked(written(tmp_path, ore("Swap", EUROS, copies=3)))).isel(model=0)
    assert results.status.values.tolist() == ["ok", "unsupported", "unsupported"]
    assert "repeats" in results.message.values[1]


def test_ores_discount_curve_is_the_collateral(tmp_path):
    file = written(tmp_path, ore("Swap", EUROS, xml(discount_curve="USD-SOFR")))
    convert([file], tmp_path / "converted.csv")
    for each in (file, tmp_path / "converted.csv"):
        assert trade_of(each).terms.collateral.curve == "USD-SOFR"


def exchange(date, euros, dollars, more=""):
    first, second = (
        roles("receiver", "payer", amount > 0) + xml(paymentAmount=xml(currency=currency, amount=abs(amount)))
        for currency, amount in (("EUR", euros), ("USD", dollars))
    )
    return xml(exchangedCurrency1=first, exchangedCurrency2=second, valueDate=date) + more


def stream(currency, rate, notional):
    exchanges = xml(principalExchanges=xml(initialExchange="true", finalExchange="true", intermediateExchange="true"))
    coupon = xml(fixedRateSchedule=xml(initialValue=rate))
    text = fpml.stream(
        coupon, "2026-09-16", "2027-09-16", "3M", exchanges, is_paid=currency == "USD", currency=currency
    )
    text = text.replace("30/360", "ACT/360").replace("<notionalSchedule>", f'<notionalSchedule id="{currency}">')
    return text.replace("1000000", str(notional)).replace(
        "<calculationPeriodDates>", f'<calculationPeriodDates id="{currency}s">'
    )


def linked(initial=None):
    offset = every("-2D") + xml(dayType="Business") + fpml.rolled("NONE") + '<dateRelativeTo href="USDs"/>'
    terms = '<constantNotionalScheduleReference href="EUR"/>' + xml(
        initialValue=initial,
        varyingNotionalCurrency="USD",
        varyingNotionalFixingDates=offset,
        fxSpotRateSource=xml(primaryRateSource=xml(rateSource="Reuters", rateSourcePage="ECB37")),
    )
    before, _, rest = stream("USD", 0.04, 1).partition("<notionalSchedule")
    return before + xml(fxLinkedNotionalSchedule=terms) + rest.partition("</notionalSchedule>")[2]


def document(**product):
    return f'<dataDocument>{fpml.deal(xml(**product))}<party id="us"/><party id="them"/></dataDocument>'


FIXING = xml(nonDeliverableSettlement=xml(settlementCurrency="USD", fixing=xml(fixingDate="2027-03-15")))


@pytest.mark.parametrize(
    ("product", "row"),
    [
        ({"swap": stream("EUR", 0.02, 1e7) + stream("USD", 0.04, 1.1e7)}, FIXED),
        ({"swap": linked(1.1e7) + stream("EUR", 0.02, 1e7)}, RESETTING | IN_DOLLARS),
        ({"swap": stream("EUR", 0.02, 1e7) + linked()}, RESETTING | {"other_notional": None}),
        ({"fxSingleLeg": exchange("2027-03-17", 1e7, -1.12e7)}, FORWARD),
        ({"fxSingleLeg": exchange("2027-03-17", 1e7, -1.12e7, FIXING)}, NDF),
        (
            {"fxSwap": xml(nearLeg=exchange("2026-09-16", 1e7, -1.12e7), farLeg=exchange("2027-03-17", -1e7, 1.13e7))},
            FX_SWAP,
        ),
    ],
)
def test_fpmls_trades(tmp_path, product, row):
    assert_is(tmp_path, document(**product), row)


def test_an_fpml_notional_that_is_stated_needs_no_fixing(tmp_path):
    amounts = [xml(notionalAmount=1.2e7), xml(notionalAmount=1.3e7, observedFxSpotRate=1.3), "", ""]
    periods = "".join(
        xml(paymentCalculationPeriod=xml(calculationPeriod=xml(fixedRate=0.04, fxLinkedNotionalAmount=x)))
        for x in amounts
    )
    flows = xml(cashflows=xml(cashflowsMatchParameters="true") + periods)
    swap = stream("EUR", 0.02, 1e7) + linked().replace("</swapStream>", f"{flows}</swapStream>")
    cash = known_cash(trade_of(written(tmp_path, document(swap=swap)), party="us").product)
    assert [cash["USD", date] for date in ("2026-09-16", "2026-12-16")] == pytest.approx([1.2e7, 1e6])


def strata(kind, **cells):
    row = {"Strata Trade Type": kind, "Id": "x"} | {name.replace("_", " ").title(): x for name, x in cells.items()}
    return pd.DataFrame([row]).to_csv(index=False)


def leg(n, **cells):
    return {f"leg_{n}_{name}": cell for name, cell in cells.items()}


BY_PAIR = {"convention": "EUR/USD", "currency": "EUR", "notional": "10m", "buy_sell": "Buy", "fx_rate": 1.12}
LEGS = {
    "start_date": "2026-09-16",
    "end_date": "2027-09-16",
    "frequency": "3M",
    "day_count": "Act/360",
    "notional": 1e7,
}
LEGS |= {f"notional_{when}_exchange": "true" for when in ("initial", "intermediate", "final")}
RECEIVED, PAID = leg(1, direction="Receive", currency="EUR"), leg(2, direction="Pay", currency="USD")
RESET = leg(2, fixed_rate=4, fx_reset_index="EUR/USD-ECB", fx_reset_initial_notional="$11m", **LEGS)
BASIS = {
    "convention": "EUR-ESTR-3M-USD-SOFR-3M",
    "start_date": "2026-09-16",
    "end_date": "2027-09-16",
    "fixed_rate": -0.1,
}


@pytest.mark.parametrize(
    ("text", "row"),
    [
        (strata("FX", **BY_PAIR, payment_date="17/03/2027"), FORWARD),
        (
            strata(
                "FxSingle", **RECEIVED, **PAID, leg_1_notional=1e7, leg_2_notional="$11.2m", payment_date="17/03/2027"
            ),
            FORWARD,
        ),
        (strata("FxNdf", **RECEIVED, **PAID, leg_2_notional=1.12e7, fx_rate=1 / 1.12, payment_date="17/03/2027"), NDF),
        (
            strata("FxSwap", **BY_PAIR, payment_date="16/09/2026", far_payment_date="17/03/2027", far_fx_rate=1.13),
            FX_SWAP,
        ),
        (strata("Swap", **RECEIVED, **leg(1, fixed_rate=2, **LEGS), **PAID, **RESET), RESETTING),
    ],
)
def test_stratas_trades(tmp_path, text, row):
    assert_is(tmp_path, text, row)


def test_the_buyer_of_stratas_basis_swap_pays_the_spread_and_its_collateral_is_read(tmp_path):
    own = trade_of(written(tmp_path, strata("Swap", **BY_PAIR | BASIS, collateral="USD-SOFR")))
    first, second = own.product.legs[:2]
    assert (first.currency, first.notional[0], first.coupon.constant) == ("EUR", -1e7, -0.001)
    assert (second.currency, second.notional[0], len(second)) == ("USD", pytest.approx(1.12e7), 4)
    assert known_cash(own.product)["EUR", "2027-09-20"] == -1e7
    assert own.terms.collateral.curve == "USD-SOFR"


@pytest.mark.parametrize(
    ("text", "status", "named"),
    [
        (
            ore(
                "Swaption",
                EUROS
                + ore_leg("USD", 0.04, DOLLARS)
                + xml(OptionData=xml(LongShort="Long", ExerciseDates=xml(ExerciseDate="2026-09-14"))),
            ),
            "unsupported",
            "a right",
        ),
        (
            ore("Swap", ore_leg("USD", 0.04, DOLLARS, xml(SettlementData=xml(FXIndex="FX-ECB-EUR-USD")))),
            "unsupported",
            "SettlementData",
        ),
        (
            ore("Swap", ore_leg("USD", 0.04, DOLLARS, xml(Indexings=xml(Indexing=xml(Index="EQ-SPX"))))),
            "unsupported",
            "EQ-SPX",
        ),
        (ore("Swap", ore_leg("USD", 0.04, FX_RESET.replace("ECB-EUR", "ECB-GBP"))), "failed", "not a rate between"),
        (ore("FxForward", OUTRIGHT.replace("USD", "EUR") + xml(ValueDate="2027-03-15")), "failed", "of another"),
        (ore("FxOption", OUTRIGHT), "unsupported", "FxOption"),
        (document(fxSingleLeg=exchange("2027-03-17", 1e7, 1.12e7)), "failed", "of another"),
        (
            document(fxSingleLeg=exchange("2027-03-17", 1e7, -1e7, FIXING.replace("USD", "GBP"))),
            "unsupported",
            "own currencies",
        ),
        (
            document(fxSingleLeg=exchange("2027-03-17", 1e7, -1e7, xml(exchangeRate=xml(rate=1.12)))),
            "ok",
            "exchangeRate",
        ),
        (
            document(fxSwap=xml(nearLeg=exchange("2026-09-16", 1, -1), farLeg=exchange("2027-03-17", 1, -1))),
            "failed",
            "back",
        ),
        (strata("FX", **BY_PAIR | {"notional": "$10m"}, payment_date="17/03/2027"), "failed", "is in $"),
    ],
)
def test_what_is_not_priced_or_is_in_doubt_is_named(tmp_path, text, status, named):
    results = price(booked(written(tmp_path, text), party="us"))
    assert results.status.item() == status
    assert named in results.message.item()
