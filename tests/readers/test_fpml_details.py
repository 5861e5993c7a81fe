"""FpML elements that change a payment though they look like labels or like repeats of the terms."""

import re

import numpy as np
import pytest
from fpml_documents import (
    END,
    MARKET,
    START,
    STREAMS,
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
from support import AS_OF, ESTR, EURIBOR, job, price, trade

from riskbatch import InputError

NOTIONAL = xml(notionalAmount=1_000_000)


def euribor(more="", start=START, regular=None, **terms):
    """It ends a year after START."""
    return stream(floating("EUR-EURIBOR", "6M", **terms), start, "2028-06-17", "6M", resets("6M") + more, regular)


def unmatched(first, payment=""):
    """The cash flows of two periods, of which the first may differ from the terms."""
    groups = payment + xml(calculationPeriod=NOTIONAL + first), xml(calculationPeriod=NOTIONAL)
    return xml(
        cashflows=xml(cashflowsMatchParameters="false") + "".join(xml(paymentCalculationPeriod=each) for each in groups)
    )


def leg(start, end, kind="floating_leg", **columns):
    row = {"id": f"{start} {kind}", "type": kind, "index": EURIBOR, "side": "receive", "notional": 1e6}
    return row | {"start": start, "end": end, "frequency": "6M", "day_count": "ACT/360"} | columns


def natively(*rows, fixings=None):
    return price(job(rows, MARKET, fixings)).pv.sum(skipna=False).item()


def test_a_stated_fixed_rate_takes_the_place_of_the_index(tmp_path):
    expected = natively(leg(START, "2027-12-17", "fixed_leg", rate=0.05), leg("2027-12-17", "2028-06-17"))
    flows = unmatched(xml(fixedRate=0.05, dayCountYearFraction=0.50833))
    assert priced(tmp_path, xml(swap=euribor(flows))).pv.item() == pytest.approx(expected)


@pytest.mark.parametrize(
    ("bound", "floor", "cap"),
    [
        ({"capRateSchedule": xml(initialValue=0.03)}, None, 0.03),
        ({"floorRateSchedule": xml(initialValue=0.03)}, 0.03, None),
        ({"negativeInterestRateTreatment": "ZeroInterestRateExcludingSpreadMethod"}, 0.0, None),
    ],
)
@pytest.mark.parametrize("is_agreed", [False, True])
def test_a_bound_follows_a_stubs_own_spread_and_spares_an_agreed_rate(tmp_path, bound, floor, cap, is_agreed):
    def bounded(start, end, spread):
        bounds = {"coupon_floor": floor, "coupon_cap": cap}
        return leg(start, end, spread=spread, **{name: at + spread for name, at in bounds.items() if at is not None})

    own = xml(floatingRateIndex="EUR-EURIBOR", indexTenor=every("6M"), spreadSchedule=xml(initialValue=-0.02))
    stub = xml(stubCalculationPeriodAmount=xml(initialStub=xml(stubRate=0.005) if is_agreed else xml(floatingRate=own)))
    first = leg(START, "2027-12-17", "fixed_leg", rate=0.005) if is_agreed else bounded(START, "2027-12-17", -0.02)
    swap = euribor(stub, regular="2027-12-17", spreadSchedule=xml(initialValue=0.01), **bound)
    expected = natively(first, bounded("2027-12-17", "2028-06-17", 0.01))
    assert priced(tmp_path, xml(swap=swap)).pv.item() == pytest.approx(expected)


def test_the_initial_rate_of_a_swap_rate_holds_before_it_would_fix(tmp_path):
    rate = floating("EUR-ISDA-EURIBOR Swap Rate-11:00", "10Y", initialRate=0.07)
    value = priced(tmp_path, xml(swap=stream(rate, START, "2027-12-17", "6M", resets("6M")))).pv.item()
    assert value == pytest.approx(natively(leg(START, "2027-12-17", "fixed_leg", rate=0.07)))


def test_a_legs_own_fixing_is_of_one_rate():
    own, swap_rate = {"fixings": "2026-03-13: 3%"}, f"{EURIBOR}-CMS10Y"
    with pytest.raises(InputError, match="fixings are of one rate"):
        natively(leg("2026-03-17", "2026-09-17", coupon_index="CMS10Y-CMS2Y", **own))
    in_range = leg("2026-03-17", "2026-09-17", range_index="CMS10Y", range_lower=0.04, range_frequency="period", **own)
    expected = natively(leg("2026-03-17", "2026-09-17", "fixed_leg", rate=0.03))
    assert natively(in_range, fixings=[("2026-03-13", swap_rate, 0.045)]) == pytest.approx(expected)


def test_a_first_fixing_may_count_from_the_trade_date(tmp_path):
    first = xml(initialFixingDate=every("-1D") + xml(dayType="Business") + rolled() + '<dateRelativeTo href="dealt"/>')
    swap = euribor().replace("<fixingDates>", first + "<fixingDates>")
    body = deal(xml(swap=swap)).replace("</tradeHeader>", f'<tradeDate id="dealt">{AS_OF}</tradeDate></tradeHeader>')
    results = price(job_on(written(tmp_path, body), [("2026-06-12", EURIBOR, 0.035)]))
    expected = natively(leg(START, "2027-12-17", "fixed_leg", rate=0.035), leg("2027-12-17", "2028-06-17"))
    assert results.pv.item() == pytest.approx(expected)


def paid_once(own):
    return own.replace(f"<paymentFrequency>{every('1Y')}", f"<paymentFrequency>{every('1T')}")


def overnight(more="", index="EUR-EuroSTR", **terms):
    return stream(floating(index, **terms), START, END, "1Y", more)


def compounding(day_count):
    own = paid_once(overnight(index="EUR-EuroSTR-COMPOUND"))
    return own.replace("ACT/360</dayCountFraction>", f"{day_count}</dayCountFraction>{xml(compoundingMethod='Flat')}")


def test_overnight_periods_compound_as_one(tmp_path):
    (own,) = legs_of(tmp_path, compounding("ACT/360"))
    assert own.standard.rates.index == ESTR
    assert priced(tmp_path, xml(swap=compounding("ACT/360"))).pv.item() == pytest.approx(
        1e6 * (np.exp(-0.03 * 367 / 365) - np.exp(-0.03 * 2194 / 365))
    )


def option(right=None, **terms):
    return xml(swaption=roles("buyer", "seller") + (right or exercise()) + xml(**terms, swap=STREAMS))


def bermudan(**terms):
    dates = xml(unadjustedDate="2027-06-15") + xml(unadjustedDate="2028-06-15", dateAdjustments=rolled())
    return xml(bermudaExercise=xml(bermudaExerciseDates=xml(adjustableDates=dates), **terms))


def cash(**terms):
    return option(cashSettlement=xml(collateralizedCashPriceMethod=xml(**terms)))


def entering(date):
    return option(exercise(xml(relevantUnderlyingDate=xml(adjustableDates=dated(date)))))


AVERAGED = xml(calculationMethod="Averaging")
REFUSED = {
    "unadjustedPaymentDate": xml(swap=euribor(unmatched("", xml(unadjustedPaymentDate="2028-06-19")))),
    "unadjustedEndDate": xml(swap=euribor(unmatched(xml(unadjustedEndDate="2028-01-17")))),
    "dayCountYearFraction": xml(swap=euribor(unmatched(xml(dayCountYearFraction=0.25)))),
    "calculatedRate": xml(swap=euribor(unmatched(xml(floatingRateDefinition=xml(calculatedRate=0.07))))),
    "its own day count": xml(swap=compounding("30/360")),
    "weighted average": xml(swap=overnight(calculationParameters=AVERAGED, averagingMethod="Unweighted")),
    "resets each 1M": xml(swap=overnight(resets("1M", "0D"), "EUR-EuroSTR-COMPOUND", averagingMethod="Weighted")),
    "business days": xml(swap=overnight(resets("1D").replace(">Business<", ">Calendar<"), averagingMethod="Weighted")),
    "another lookback": xml(swap=overnight(resets("1D"), calculationParameters=AVERAGED + "<lookback/>")),
    "multipleExercise": option(bermudan(multipleExercise=xml(maximumNotionalAmount=100_000))),
}
IN_ADVANCE = resets("1Y", "0D").replace(
    "<fixingDates>", xml(resetRelativeTo="CalculationPeriodStartDate") + "<fixingDates>"
)
KNOWN = xml(knownAmountSchedule=xml(initialValue=1000, currency="EUR"))
DOUBTED = {
    "taken in arrears": xml(swap=overnight(IN_ADVANCE, "EUR-EuroSTR-COMPOUND")),
    "known amount": xml(swap=re.sub("<calculation>.*</calculation>", KNOWN, paid_once(overnight()))),
    "optionType is Receiver": option(optionType="Receiver"),
    "agreedDiscountRate is EONIA": cash(agreedDiscountRate="EONIA"),
    "cashCollateralCurrency is USD": cash(cashCollateralCurrency="USD"),
    "2027-09-17 is within a period": entering("2027-09-17"),
}


@pytest.mark.parametrize("said", [*REFUSED, *DOUBTED])
def test_what_is_not_priced_as_it_is_stated_is_refused_or_doubted(tmp_path, said):
    results = priced(tmp_path, (REFUSED | DOUBTED)[said])
    assert results.status.item() == ("unsupported" if said in REFUSED else "ok")
    assert re.search(("" if said in REFUSED else "doubt: .*") + said, results.message.item())


@pytest.mark.parametrize(
    ("product", "sides"),
    [
        (option(optionType="Payer"), ["pay"]),
        (option(optionType="STRADDLE"), ["pay", "receive"]),
        (cash(agreedDiscountRate="EuroSTR", cashCollateralCurrency="EUR"), ["pay"]),
        (entering(START), ["pay"]),
    ],
    ids=range(4),
)
def test_what_agrees_with_the_streams_raises_no_doubt(tmp_path, product, sides):
    results = priced(tmp_path, product)
    expected = natively(*(trade("swaption", START, END, 0.025, side=side) for side in sides))
    assert (results.pv.item(), results.message.item()) == (pytest.approx(expected), "")
