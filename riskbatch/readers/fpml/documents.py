"""The trades of an FpML document or message, as one of its parties has them."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from functools import partial
from pathlib import Path

from riskbatch.errors import InputError, Place, Unsupported
from riskbatch.files.xml_file import Element, top_elements
from riskbatch.readers.context import Reading
from riskbatch.readers.fpml.products import PRODUCTS
from riskbatch.readers.fpml.shared import Document
from riskbatch.readers.translation import Translation

_NO_PAYMENTS = (
    "tradeHeader",
    "calculationAgent",
    "calculationAgentBusinessCenter",
    "brokerPartyReference",
    "determiningParty",
    "hedgingParty",
    "documentation",
    "governingLaw",
    "approvals",
)
_NO_TRADES = (
    "header",
    "party",
    "account",
    "validation",
    "isCorrection",
    "correlationId",
    "parentCorrelationId",
    "sequenceNumber",
    "onBehalfOf",
    "originatingEvent",
    "portfolio",
    "portfolioReference",
    "quote",
)


def _translate(element: Element, ours: Collection[str], trade: Translation) -> Iterator[str]:
    if element.tag != "trade":
        raise Unsupported(f"{element.tag} is an event or a report, and not a trade")
    element.skip(*_NO_PAYMENTS)
    if (product := element.one(*PRODUCTS)) is None:
        raise Unsupported(f"{next(element.unread(), 'a trade with no product')} is not a product that is priced")
    document = Document(element, trade, ours)
    PRODUCTS[product.tag](product, document)
    for payment in element.all("otherPartyPayment"):
        if any(each.attributes.get("href") in ours for each in payment.children):
            document.payment(payment, "premium")
        else:
            payment.children.clear()
    return element.unread()


def _identified(
    element: Element, place: Place, ours: Collection[str], names: Mapping[str, list[str]], reading: Reading
) -> Translation:
    """By our own id for it, if it has one."""
    identifiers = [each for header in element.all("tradeHeader") for each in header.all("partyTradeIdentifier")]
    identifiers.sort(key=lambda each: not any(child.attributes.get("href") in ours for child in each.children))
    ids = (
        each.text
        for identifier in identifiers
        for each in identifier.descendants()
        if each.tag == "tradeId" and each.text
    )
    trade = Translation(place, next(ids, f"{Path(place.file).name}:{place.line}"), reading)
    roles = (
        each
        for each in element.descendants()
        if each.tag in ("payerPartyReference", "receiverPartyReference", "buyerPartyReference", "sellerPartyReference")
    )
    others = (names.get(party, [party])[-1] for each in roles if (party := each.attributes.get("href", "")) not in ours)
    trade.tag("counterparty", next(others, ""))
    trade.tag("trade_date", next((each.text for each in element.descendants() if each.tag == "tradeDate"), ""))
    return trade


def _currencies(element: Element) -> Iterator[str]:
    return (each.text for each in element.descendants() if each.tag == "currency")


def fpml_trades(text: str, name: str, reading: Reading, parties: Sequence[str]) -> Iterator[Translation]:
    """A party goes by its `id`, `partyId` or `partyName`. Parties follow the trades, so the text is read twice."""
    names = {
        party.attributes.get("id", ""): [
            party.attributes.get("id", ""),
            *(each.text for each in party.all("partyId", "partyName")),
        ]
        for party in top_elements(text, name, ["party"])
    }
    if not names:
        raise InputError.at(name, "this XML is not an ORE Portfolio, and has no party as an FpML document does")
    ours = {
        party
        for party, known_as in names.items()
        if {each.upper() for each in known_as} & {each.upper() for each in parties}
    }
    if not ours:
        choices = ", ".join(known_as[-1] for known_as in list(names.values())[:10])
        raise InputError.at(name, f"FpML does not say which side is ours; set the job key party to one of {choices}")
    for element in (element for element in top_elements(text, name) if element.tag not in _NO_TRADES):
        trade = _identified(element, Place(name, element.line), ours, names, reading)
        yield trade.fill(partial(_translate, element, ours), partial(_currencies, element))
