"""This module reads FpML's cash settlement of a swaption, and of a swap that ends early."""

from riskbatch.errors import Unsupported
from riskbatch.files.xml_file import Element
from riskbatch.readers.fpml.shared import EXERCISES, FpmlDocument
from riskbatch.readers.isda_words import floating_rate
from riskbatch.readers.translation import Cells, Translation

_AT_MARKET_VALUE = (
    "cashPriceMethod", "cashPriceAlternateMethod", "collateralizedCashPriceMethod", "midMarketValuation",
    "replacementValue",
)  # fmt: skip
_PAR_YIELD = "parYieldCurveUnadjustedMethod"
_WHEN = "cashSettlementValuationTime", "cashSettlementValuationDate"
_FORMER_DISCOUNT_RATES = "EUR-EONIA", "USD-FEDFUNDS"


def _is_usual_discounting(term: Element, trade: Translation) -> bool:
    """Return whether this element leaves the amount discounted at the currency's own overnight rate."""
    if term.tag == "cashCollateralCurrency":
        return term.text == trade.currency
    if term.tag not in ("agreedDiscountRate", "cashCollateralInterestRate"):
        return (term.tag, term.text) != ("applicableCsa", "NoCSA")
    name = f"{trade.currency}-{term.text.removeprefix(f'{trade.currency}-')}"
    try:
        index = floating_rate(name, None, trade, term.tag).index
    except (Unsupported, ValueError):
        return False
    return index.is_overnight and index.name not in _FORMER_DISCOUNT_RATES


def _method(given: Element, known: tuple[str, ...], document: FpmlDocument) -> Element:
    """Return the element of the settlement method. Dealers' bids and offers are taken at mid, with a doubt."""
    given.skip(*_WHEN)
    if (method := given.one(*known)) is None:
        given.skip("cashSettlementPaymentDate")
        raise Unsupported(f"{next(given.unread(), 'a cashSettlement with no method')} is not supported")
    quoted = [each.text for each in method.descendants() if each.tag == "quotationRateType" and each.text != "Mid"]
    if quoted or method.tag == "replacementValue":
        document.trade.doubts.append(f"its cash settlement at {next(iter(quoted), method.tag)[:40]} is valued at mid")
    document.trade.doubts += [
        f"its cash settlement is discounted on the job's curve, and its {term.tag} is {term.text[:40]}"
        for term in method.descendants()
        if not _is_usual_discounting(term, document.trade)
    ][:1]
    given.skip(method.tag)
    return method


def cash_settlement(given: Element | None, document: FpmlDocument) -> Cells:
    """Return the settlement columns of a swaption's right."""
    if given is None:
        return {}
    method = _method(given, (*_AT_MARKET_VALUE, _PAR_YIELD), document)
    for currency in (each for each in method.descendants() if each.tag == "cashSettlementCurrency"):
        document.trade.in_currency(currency.text, currency.tag)
    paid = given.one("cashSettlementPaymentDate")
    return {
        "settlement": "par_yield" if method.tag == _PAR_YIELD else "cash",
        "settlement_date": paid and int(document.dates(paid)[1][-1]),
    }


def early_termination(product: Element, document: FpmlDocument) -> None:
    """Read an earlyTerminationProvision.

    Ending a trade for its market value leaves today's value as it is. Call this once the legs are added.
    """
    if (provision := product.one("earlyTerminationProvision")) is None:
        return
    if not (clauses := provision.all("mandatoryEarlyTermination", "optionalEarlyTermination")):
        raise Unsupported(f"{product.tag}/{provision.tag} states no cash settlement, and is not supported")
    provision.skip("mandatoryEarlyTerminationDateTenor", "optionalEarlyTerminationParameters")
    for clause in clauses:
        if (settlement := clause.one("cashSettlement")) is None:
            raise Unsupported(f"{clause.tag} with no cashSettlement may not be at market value, and is not supported")
        _method(settlement, (*_AT_MARKET_VALUE, "zeroCouponYieldAdjustedMethod"), document)
        settlement.skip("cashSettlementPaymentDate")
        if any(each.tag.startswith("exerciseFee") for each in clause.descendants()):
            raise Unsupported(f"{clause.tag} with an exercise fee is not at market value, and is not supported")
        clause.skip("calculationAgent", f"{clause.tag}AdjustedDates")
        if clause.tag == "optionalEarlyTermination":
            clause.skip(*EXERCISES, "singlePartyOption", "exerciseNotice", "followUpConfirmation")
            document.trade.doubts.append("its optional early termination is taken to be unused, and at market value")
        elif document.trade.parts:
            document.trade.parts[0]["break_date"] = document.day(clause.need("mandatoryEarlyTerminationDate"))
