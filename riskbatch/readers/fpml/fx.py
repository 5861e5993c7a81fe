"""This module translates FpML's fxSingleLeg and fxSwap, and names the FX rate of a fixing."""

import re

from riskbatch.errors import Unsupported
from riskbatch.files.xml_file import Element
from riskbatch.market.fx_fixings import FxIndex
from riskbatch.readers.fpml.shared import LABELS, FpmlDocument, date
from riskbatch.readers.terms import fx_index
from riskbatch.readers.translation import Cells, Translation, check_reversal, number

_SAME_RATE = 1e-3  # the share by which a rate that was rounded may miss the ratio of the amounts


def fx_index_name(source: Element, base: str, quote: str, trade: Translation) -> str:
    """Return the name of the fixings that a rate's source publishes, as the job key `files.values` maps it."""
    source.skip("secondaryRateSource", "fixingTime")
    primary = source.one("primaryRateSource", "nonstandardSettlementRate") or source
    primary.skip("rateSourcePageHeading")
    words = "_".join(each.text for each in primary.all("rateSource", "rateSourcePage", "settlementRateOption"))
    usual = FxIndex(re.sub("[^A-Z0-9]+", "_", words.upper()).strip("_"), base, quote).name
    return fx_index(trade.renamed(usual)).for_pair(base, quote).name


def _fixing(settlement: Element, amounts: dict[str, float], document: FpmlDocument) -> Cells:
    """Return the columns of the fixing at which a non-deliverable forward is settled."""
    currency, fixings = settlement.value("settlementCurrency", str), settlement.all("fixing", "rateSourceFixing")
    if len(fixings) != 1 or currency not in amounts:
        raise Unsupported(f"a {settlement.tag} is supported only with one fixing, and in one of its own currencies")
    (fixing,), other = fixings, min(amounts.keys() - {currency}, default=currency)
    if (pair := fixing.one("quotedCurrencyPair")) is not None:
        pair.skip("quoteBasis")
        if {pair.value("currency1", str), pair.value("currency2", str)} != amounts.keys():
            raise Unsupported("a fixing of another pair than the trade's is not supported")
    if settlement.get("referenceCurrency", str) not in (None, other):
        raise ValueError(f"its referenceCurrency is not {other}")
    when = fixing.need("fixingDate")
    day = document.day(when) if when.children else when.parsed(date)
    name = fx_index_name(
        fixing.one("fxSpotRateSource", "settlementRateSource") or fixing, other, currency, document.trade
    )
    return {"currency": currency, "fx_index": name, "fx_fixing_dates": [day]}


def _doubt_rate(leg: Element, amounts: dict[str, float], trade: Translation) -> None:
    """The amounts decide. A rate that is neither their ratio nor its inverse shows that one of the three is wrong."""
    first, second = map(abs, amounts.values())
    rate = leg.within("exchangeRate").get("rate", number)
    if rate is not None and min(abs(rate * first / second - 1), abs(rate * second / first - 1)) > _SAME_RATE:
        trade.doubts.append(
            f"its exchangeRate is {rate:g}, and its amounts, which are followed, give {second / first:g}"
        )
    leg.skip("exchangeRate")


def _leg(leg: Element, name: str, document: FpmlDocument) -> tuple[int, dict[str, float]]:
    """Add one exchange of two currencies, and return its first date and the amounts received."""
    leg.skip(*LABELS, "dealtCurrency", "tenorName", "tenorPeriod", "tradeIdentifierReference")
    payments = [leg.need(f"exchangedCurrency{n}") for n in (1, 2)]
    for payment in payments:
        payment.skip("settlementInformation", "paymentType")
    amounts = dict(map(document.received, payments))
    dates = [leg.need("valueDate", f"currency{n}ValueDate").parsed(date) for n in (1, 2)]
    settlement = leg.one("nonDeliverableSettlement", "nonDeliverableForward")
    fixing = None if settlement is None else _fixing(settlement, amounts, document)
    document.trade.exchange_currencies(name, dates, amounts, fixing)
    _doubt_rate(leg, amounts, document.trade)
    return dates[0], amounts


def fx_single_leg(product: Element, document: FpmlDocument) -> None:
    _leg(product, "", document)


def fx_swap(product: Element, document: FpmlDocument) -> None:
    """Translate an fxSwap. FpML 4 gives it as two of fxSingleLeg."""
    product.skip(*LABELS)
    if len(legs := product.all("fxSingleLeg") or [product.need("nearLeg"), product.need("farLeg")]) != 2:
        raise Unsupported("an fxSwap is supported only with two legs")
    near, far = (_leg(leg, name, document) for leg, name in zip(legs, ("near", "far"), strict=True))
    check_reversal(*near, *far)
