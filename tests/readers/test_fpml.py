"""FpML's overnight rates, stubs, early termination and messages, on small documents."""

import numpy as np
import oracle
import pandas as pd
import pytest
import QuantLib as ql
from fpml_documents import (
    END,
    MARKET,
    START,
    STREAMS,
    centres,
    dated,
    deal,
    every,
    exercise,
    floating,
    job_on,
    legs_of,
    priced,
    resets,
    roles,
    rolled,
    stream,
    written,
    xml,
)
from support import AS_OF, ESTR, EURIBOR, day, flat_market, job, price, trade

from riskbatch.job.conversion import convert
from riskbatch.market.conventions.dates import iso

TARGET = ql.TARGET()


def night_rate(date):
    return 0.02 + 0.004 * np.sin(date.serialNumber())


NIGHTS = [date for n in range(120) if TARGET.isBusinessDay(date := ql.Date(12, 6, 2026) - n)]


@pytest.mark.parametrize("method", ["Compounding", "Averaging"])
@pytest.mark.parametrize(
    ("terms", "lookback", "lockout", "shift", "bounds"),
    [
        ("", 0, 0, None, (0, 1)),
        (xml(lookback=xml(offsetDays=2)), 2, 0, None, (0, 1)),
        ("<lookback/>", 5, 0, None, (0, 1)),
        (xml(lockout=xml(offsetDays=3)), 0, 3, None, (0, 1)),
        ("<lockout/>", 0, 5, None, (0, 1)),
        (xml(observationShift=xml(observationPeriodDates="Standard")), 0, 0, TARGET, (0, 1)),
        (
            xml(observationShift=xml(offsetDays=5, additionalBusinessDays=centres("GBLO"))),
            *(0, 0, ql.JointCalendar(TARGET, ql.UnitedKingdom()), (0, 1)),
        ),
        (xml(observationCapRate=0.022, observationFloorRate=0.017), 0, 0, None, (0.017, 0.022)),
    ],
    ids=range(8),
)
def test_an_overnight_rate_with_no_reset_dates(tmp_path, method, terms, lookback, lockout, shift, bounds):
    """The period has fixed and is still to be paid. London is closed on 4 May, within the shift of its start."""
    rate = floating("EUR-EuroSTR", calculationParameters=xml(calculationMethod=method) + terms)
    fixings = [(date.ISO(), ESTR, night_rate(date)) for date in NIGHTS]
    (leg,) = legs_of(tmp_path, stream(rate, "2026-05-08", "2026-06-08", "1M", lag="10D"), fixings)
    start, end = (
        shift.advance(date, -5, ql.Days) if shift else date for date in (ql.Date(8, 5, 2026), ql.Date(8, 6, 2026))
    )
    interest = 0.0
    for night in sorted(date for date in NIGHTS if start <= date < end):
        seen = min(TARGET.advance(night, -lookback, ql.Days), TARGET.advance(end, -lockout, ql.Days))
        earned = np.clip(night_rate(seen), *bounds) * (TARGET.advance(night, 1, ql.Days) - night) / 360
        interest += earned * (1 + interest * (method == "Compounding"))
    assert leg.known_coupons() == pytest.approx([interest * 360 / (end - start)], rel=1e-10)


def stub_on(index, tenor=None):
    rate = xml(floatingRateIndex=index, indexTenor=tenor and every(tenor))
    return xml(stubCalculationPeriodAmount=xml(initialStub=xml(floatingRate=rate)))


def test_an_overnight_stub_may_name_its_own_index_and_no_other(tmp_path):
    def value(rate, stub=""):
        return priced(tmp_path, xml(swap=stream(rate, "2026-09-17", "2028-12-17", "1Y", stub, "2026-12-17")))

    rate = floating("EUR-EuroSTR-COMPOUND")
    by_index = floating("EUR-EuroSTR Compounded Index", calculationParameters=xml(calculationMethod="CompoundedIndex"))
    assert value(rate, stub_on("EUR-EuroSTR-COMPOUND")).pv == value(rate).pv == value(by_index).pv > 0
    assert value(rate, stub_on("EUR-EURIBOR", "3M")).status == "unsupported"


@pytest.mark.parametrize(
    ("start", "regular", "period"),
    [
        ("2026-09-17", "2026-12-17", "2026-12-17"),
        ("2026-12-15", "2026-12-17", "2026-12-17"),
        ("2027-06-17", None, "2027-06-17"),
    ],
)
def test_the_initial_rate_is_of_the_first_regular_period(tmp_path, start, regular, period):
    rate = floating("EUR-EURIBOR", "6M", initialRate=0.07)
    legs = legs_of(tmp_path, stream(rate, start, "2028-12-17", "6M", resets("6M"), regular))
    known = {
        iso(date): own for leg in legs for date, own in zip(leg.start, leg.standard.rates.known, strict=True) if own > 0
    }
    assert known == {period: 0.07}


def test_sifma_holds_from_each_thursday_at_wednesdays_rate(tmp_path):
    rates = {"2026-05-06": 0.02, "2026-05-13": 0.03, "2026-05-20": 0.01, "2026-05-27": 0.04, "2026-06-03": 0.05}
    rate, weekly = (
        floating("USD-SIFMA Municipal Swap Index", averagingMethod="Weighted"),
        resets("1W", "0D", "USGS", "THU"),
    )
    (leg,) = legs_of(
        tmp_path,
        stream(rate, "2026-05-08", "2026-06-08", "1M", weekly, lag="10D", currency="USD"),
        [(date, "USD-SIFMA", value) for date, value in rates.items()],
        flat_market("USD-SIFMA-1W")[:5],
    )
    assert leg.known_coupons() == pytest.approx([np.average(list(rates.values()), weights=[6, 7, 7, 7, 4])])


AT_MID = xml(cashSettlement=xml(cashPriceMethod=xml(quotationRateType="Mid")))


def mandatory(date):
    return xml(mandatoryEarlyTermination=xml(mandatoryEarlyTerminationDate=dated(date)) + AT_MID)


def native(*trades):
    return price(job(trades, MARKET)).pv.values[0]


@pytest.mark.parametrize(
    ("clause", "status", "said"),
    [
        (mandatory("2029-06-18"), "ok", "ends at market value on 2029-06-18"),
        (mandatory(AS_OF), "failed", f"mandatory break on {AS_OF}"),
        (xml(optionalEarlyTermination=exercise() + AT_MID), "ok", "at market value"),
        (xml(optionalEarlyTermination=exercise() + AT_MID.replace("Mid", "Bid")), "ok", "at Bid is valued at mid"),
        (xml(optionalEarlyTermination=exercise()), "unsupported", "no cashSettlement"),
        (xml(optionalEarlyTermination=exercise(xml(exerciseFee=xml(feeAmount=9))) + AT_MID), "unsupported", "fee"),
        (mandatory(END).replace("cashPrice", "parYieldCurveUnadjusted"), "unsupported", "parYieldCurveUnadjusted"),
    ],
    ids=range(7),
)
def test_early_termination_at_market_value_leaves_the_value(tmp_path, clause, status, said):
    results = priced(tmp_path, xml(swap=STREAMS + xml(earlyTerminationProvision=clause)))
    assert (results.status.item(), said in results.message.item()) == (status, True)
    expected = native(trade("swap", START, END, 0.025))[0] if status == "ok" else np.nan
    assert results.pv.item() == pytest.approx(expected, nan_ok=True)


@pytest.mark.parametrize("is_bought", [True, False])
def test_a_straddle(tmp_path, is_bought):
    option = roles("buyer", "seller", is_bought) + exercise() + xml(swaptionStraddle="true", swap=STREAMS)
    both = native(*(trade("swaption", START, END, 0.025, side=side) for side in ("pay", "receive"))).sum()
    assert priced(tmp_path, xml(swaption=option)).pv.item() == pytest.approx(both if is_bought else -both)


def test_a_fra_of_any_length_is_our_own(tmp_path):
    terms = xml(
        adjustedEffectiveDate=START,
        adjustedTerminationDate="2028-06-19",
        paymentDate=dated(START),
        fixingDateOffset=every("-2D") + xml(dayType="Business") + rolled("NONE"),
        dayCountFraction="ACT/360",
        notional=xml(currency="EUR", amount=1_000_000),
        fixedRate=0.02,
        floatingRateIndex="EUR-EURIBOR",
        indexTenor=every("6M"),
        fraDiscounting="ISDA",
    )
    found = priced(tmp_path, xml(fra=roles("buyer", "seller") + terms)).pv.item()
    assert found == pytest.approx(native(trade("fra", START, "2028-06-19", 0.02, EURIBOR))[0])


def test_periods_of_weeks_count_from_the_start_and_a_stub_is_doubted(tmp_path):
    streams = stream(xml(fixedRateSchedule=xml(initialValue=0.025)), START, "2027-09-01", "28D")
    assert legs_of(tmp_path, streams)[0].start.tolist() == oracle.days(
        [oracle.date(day(START)) + n for n in (0, 28, 56)]
    )
    assert "leave a stub" in priced(tmp_path, xml(swap=streams)).message.item()


SWAP = deal(xml(swap=STREAMS))
REFERENCE = xml(tradeIdentifier=xml(tradeId="t"))


@pytest.mark.parametrize(
    ("root", "body", "refusal"),
    [
        ("executionNotification", xml(isCorrection="false", originatingEvent="Novation") + SWAP, None),
        ("executionAdvice", xml(isCorrection="true") + SWAP, None),
        ("requestClearing", xml(tradePackage=xml(packageHeader=xml(size=1)) + SWAP), None),
        ('FpML xsi:type="DataDocument"', SWAP, None),
        ('FpML xsi:type="TradeCancelled"', SWAP, "TradeCancelled does not state a live trade"),
        *((root, SWAP, "retracts") for root in ("executionAdviceRetracted", "executionRetracted")),
        *((root, SWAP, root) for root in ("clearingRefused", "confirmationDisputed", "requestConsent", "novelty")),
        ("executionAdviceRetracted", REFERENCE, "retracts"),
        ("clearingConfirmed", SWAP + xml(terminatingEvent="Netting"), "terminatingEvent"),
        ("executionAdvice", xml(termination=REFERENCE), "termination"),
        ("executionAdvice", xml(novation=SWAP.replace("trade>", "oldTrade>")), "novation"),
        ("requestConfirmation", xml(amendment=SWAP), "amendment"),
        ("dataDocument", deal(xml(swap=STREAMS), state=xml(clearingStatus="Rejected")), "'Rejected'"),
        ("dataDocument", deal(xml(swap=STREAMS), state=xml(reportingRegime=xml(actionType="EROR"))), "'EROR'"),
    ],
    ids=range(18),
)
def test_only_a_message_that_states_a_live_trade_is_priced(tmp_path, root, body, refusal):
    results = price(job_on(written(tmp_path, body, root)))
    assert (results.trade.item(), results.status.item()) == ("t", "unsupported" if refusal else "ok")
    assert (refusal or "") in results.message.item()


def resulting(link):
    """Another trade, which names the first as its origin."""
    own = deal(xml(swap=STREAMS.replace("0.025", "0.03")), "other")
    return own.replace("</tradeId>", "</tradeId>" + xml(**{link: xml(tradeId="t")}))


def numbered(number, is_correction=False):
    return xml(isCorrection=str(is_correction).lower(), correlationId="c", sequenceNumber=number)


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize(
    ("root", "body", "live"),
    [
        ("executionAdviceRetracted", numbered(3), []),
        ("executionAdviceRetracted", numbered(1) + SWAP, [0.025]),
        ("executionAdviceAcknowledgement", numbered(3), [0.025]),
        ("requestConfirmation", xml(termination=REFERENCE), []),
        ("requestConfirmation", xml(termination=REFERENCE.replace(">t<", ">other<")), [0.025]),
        ("executionAdvice", numbered(3, True) + SWAP.replace("0.025", "0.03"), [0.03]),
        ("executionAdvice", numbered(3, True) + SWAP, [0.025]),
        ("dataDocument", deal(xml(swap=STREAMS), state=xml(clearingStatus="Cancelled")), []),
        ("executionAdvice", xml(originatingEvent="Clearing") + resulting("originatingTradeId"), [0.03]),
        ("dataDocument", resulting("blockTradeId"), [0.03]),
        ("executionAdvice", xml(originatingEvent="PartialNovation") + resulting("originatingTradeId"), [0.025, 0.03]),
    ],
    ids=range(11),
)
def test_a_later_message_in_another_file_supersedes_the_trade(tmp_path, root, body, live, order):
    files = [written(tmp_path, numbered(2) + SWAP, "executionAdvice"), written(tmp_path, body, root, "later.xml")]
    results = price(job_on(files[::order]))
    expected = [native(trade("swap", START, END, rate))[0] for rate in live]
    assert results.pv.values[results.status == "ok"].tolist() == pytest.approx(expected[::order])
    assert (results.status == "unsupported").sum() == 2 - len(live)
    assert len(convert(files[::order], tmp_path / "out.csv", ["us"]).refusals) == 2 - len(live)
    assert (pd.read_csv(tmp_path / "out.csv").type == "fixed_leg").sum() == len(live)
