"""Small FpML documents, and their prices."""

from support import ESTR, flat_market, job, price

from riskbatch.job.conversion import convert
from riskbatch.job.load import load_job

MARKET = [*flat_market(), *flat_market(ESTR)[:5]]


def xml(**children):
    """A value is an element's text or inner XML. None leaves the element out."""
    return "".join(f"<{tag}>{inner}</{tag}>" for tag, inner in children.items() if inner is not None)


def centres(name):
    return xml(businessCenters=xml(businessCenter=name))


def rolled(rule="MODFOLLOWING", centre="EUTA"):
    return xml(businessDayConvention=rule) + centres(centre)


def dated(date):
    return xml(unadjustedDate=date, dateAdjustments=rolled())


def every(tenor):
    return xml(periodMultiplier=tenor[:-1], period=tenor[-1])


def roles(first, second, we_are_first=True):
    parties = ("us", "them") if we_are_first else ("them", "us")
    return "".join(
        f'<{role}PartyReference href="{party}"/>' for role, party in zip((first, second), parties, strict=True)
    )


def resets(tenor, days="-2D", centre="EUTA", weekday=None):
    fixing = every(days) + xml(dayType="Business") + rolled("PRECEDING", centre)
    frequency = every(tenor) + xml(weeklyRollConvention=weekday)
    return xml(
        resetDates=xml(fixingDates=fixing, resetFrequency=frequency, resetDatesAdjustments=rolled(centre=centre))
    )


def stream(rate, start, end, tenor, more="", regular=None, is_paid=False, lag="0D", currency="EUR"):
    dates = xml(
        effectiveDate=dated(start),
        terminationDate=dated(end),
        calculationPeriodDatesAdjustments=rolled(),
        firstRegularPeriodStartDate=regular,
        calculationPeriodFrequency=every(tenor),
    )
    payments = xml(
        paymentFrequency=every(tenor),
        payRelativeTo="CalculationPeriodEndDate",
        paymentDaysOffset=every(lag) + xml(dayType="Business"),
        paymentDatesAdjustments=rolled(),
    )
    notional = xml(notionalSchedule=xml(notionalStepSchedule=xml(initialValue=1_000_000, currency=currency)))
    amount = xml(calculation=notional + rate + xml(dayCountFraction="30/360" if "fixedRate" in rate else "ACT/360"))
    terms = xml(calculationPeriodDates=dates, paymentDates=payments, calculationPeriodAmount=amount)
    return xml(swapStream=roles("payer", "receiver", is_paid) + terms + more)


def floating(index, tenor=None, **terms):
    return xml(floatingRateCalculation=xml(floatingRateIndex=index, indexTenor=tenor and every(tenor), **terms))


def deal(product, name="t", state=None):
    identifier = f'<partyReference href="us"/>{xml(tradeId=name)}'
    return xml(trade=xml(tradeHeader=xml(partyTradeIdentifier=identifier, partyTradeInformation=state)) + product)


def written(folder, body, root="dataDocument", name="trade.xml"):
    (folder / name).write_text(f'<{root}>{body}<party id="us"/><party id="them"/></{root.split()[0]}>')
    return folder / name


def job_on(files, fixings=None, market=MARKET):
    return job([], market, fixings) | {"portfolio": files, "party": "us"}


def legs_of(folder, streams, fixings=None, market=MARKET):
    (own,) = load_job(job_on(written(folder, deal(xml(swap=streams))), fixings, market)).trades
    assert not isinstance(own.product, str), own.product
    return own.product.legs


def priced(folder, product):
    """Its conversion must give the same."""
    results = price(job_on(file := written(folder, deal(product))))
    convert([file], folder / "converted.csv", ["us"])
    assert price(job_on(folder / "converted.csv")).equals(results)
    (folder / "converted.csv").unlink()
    return results.isel(model=0, trade=0)


def exercise(fee=""):
    return xml(europeanExercise=xml(expirationDate=xml(adjustableDate=dated("2027-06-15"))) + fee)


START, END = "2027-06-17", "2032-06-17"
FIXED = stream(xml(fixedRateSchedule=xml(initialValue=0.025)), START, END, "1Y", is_paid=True)
STREAMS = FIXED + stream(floating("EUR-EURIBOR-Reuters", "6M"), START, END, "6M", resets("6M"))
