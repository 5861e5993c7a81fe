"""This module reads the trades of an FpML document or message, from the side of one of its parties."""

import re
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from functools import partial
from pathlib import Path

from riskbatch.errors import InputError, Place, Unsupported
from riskbatch.files.xml_file import Element, root_tag, top_elements
from riskbatch.readers.context import Reading
from riskbatch.readers.fpml.messages import DOCUMENTS, ENVELOPE, message_of, trade_ids, why_ended, why_not_live
from riskbatch.readers.fpml.products import PRODUCTS
from riskbatch.readers.fpml.shared import FpmlDocument
from riskbatch.readers.translation import Translation

_NO_PAYMENTS = (
    "tradeHeader",
    "calculationAgent",
    "calculationAgentBusinessCenter",
    "brokerPartyReference",
    "determiningParty",
    "barrierDeterminationAgent",
    "hedgingParty",
    "documentation",
    "governingLaw",
    "approvals",
)


def _translate(element: Element, not_live: str, ours: Collection[str], trade: Translation) -> Iterator[str]:
    if not_live or element.tag != "trade":
        raise Unsupported(not_live or f"{element.tag} is an event or a report, and not a trade")
    if ended := why_ended(element):
        raise Unsupported(ended)
    if any(
        each.tag == "nonStandardTerms" and each.text in ("true", "1")
        for each in element.within("tradeHeader").descendants()
    ):
        trade.doubts.append("its header says that it has nonStandardTerms, which the document may not hold")
    element.skip(*_NO_PAYMENTS)
    if (product := element.one(*PRODUCTS)) is None:
        raise Unsupported(f"{next(element.unread(), 'a trade with no product')} is not a product that is priced")
    document = FpmlDocument(element, trade, ours)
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
    """Start a trade's translation with its id and tags. Our own party's id for the trade is preferred."""
    identifiers = [each for header in element.all("tradeHeader") for each in header.all("partyTradeIdentifier")]
    identifiers.sort(key=lambda each: not any(child.attributes.get("href") in ours for child in each.children))
    ids = (each.text for holder in (*identifiers, element) for each in trade_ids(holder))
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


def _kind(text: str, name: str) -> str:
    """Return the document's or message's name. FpML 4 has one root for all, with the name as its type."""
    if (root := root_tag(text, name)) != "FpML":
        return root
    typed = re.search(r"""<(?:\w+:)?FpML\s[^>]*?:type\s*=\s*["'](?:\w+:)?(\w+)""", text)
    return typed[1] if typed else "dataDocument"


def _subjects(contents: Iterable[Element]) -> Iterator[Element]:
    """Yield the trades and events, and a package's trades one by one."""
    for element in (element for element in contents if element.tag not in ENVELOPE):
        yield from (element.all("trade") if element.tag == "tradePackage" else None) or [element]


def fpml_trades(text: str, name: str, reading: Reading, parties: Sequence[str]) -> Iterator[Translation]:
    """Yield each trade of an FpML text, as our `parties` see it.

    A party goes by its `id`, `partyId` or `partyName`. Parties follow the trades, so the text is read twice.
    """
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
    # A document may be a whole book, so it is streamed. What a message says of a trade depends on all of it.
    contents = [] if (kind := _kind(text, name)).lower() in DOCUMENTS else list(top_elements(text, name))
    subjects: Iterable[Element] = _subjects(contents or top_elements(text, name))
    if not_live := why_not_live(kind, contents):
        events = list(subjects)
        named = [each for each in events if each.tag == "trade"] or [each for each in events if any(trade_ids(each))]
        subjects = named or events[:1] or [Element(kind, {}, 1)]
    for element in subjects:
        trade = _identified(element, Place(name, element.line), ours, names, reading)
        trade.message = message_of(element, kind, contents)
        yield trade.fill(partial(_translate, element, not_live, ours), partial(_currencies, element))
