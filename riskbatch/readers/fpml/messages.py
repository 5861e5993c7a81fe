"""This module decides which FpML messages state a live trade, and which change what earlier ones said."""

from collections.abc import Iterator, Sequence

from riskbatch.files.xml_file import Element
from riskbatch.readers.translation import Message

DOCUMENTS = "datadocument", "valuationdocument"  # they hold any number of trades, and no events
_LIVE_MESSAGES = (
    "executionnotification", "executionadvice", "requestconfirmation", "confirmationagreed", "requestclearing",
    "clearingconfirmed", "nonpublicexecutionreport", "requesttradeconfirmation", "tradeconfirmed", "tradecreated",
)  # fmt: skip
ENVELOPE = (
    "header", "party", "account", "validation", "isCorrection", "correlationId", "parentCorrelationId",
    "sequenceNumber", "onBehalfOf", "originatingEvent", "portfolio", "portfolioReference", "quote", "market",
    "valuationSet", "creditLimitInformation", "compressionActivity", "asOfDate", "asOfTime",
)  # fmt: skip
_ENDS_ITS_ORIGIN = "clearing", "allocation", "novation", "netting", "portfoliocompression"  # as an originatingEvent
_LIVE_STATES = {
    "clearingStatus": "Accepted AwaitingAcceptance Pending PendingTheirApproval Received Registered Uncleared "
    "true false",
    "actionType": "New N NEWT Modify M MODI Correct Correction R CORR Revive REVI Valuation V VALU",
}


def why_not_live(kind: str, contents: Sequence[Element]) -> str:
    """Return why a message states no live trade, or an empty string if it does.

    `kind` is the message's name, and `contents` are its root's children.
    """
    if kind.lower() not in (*DOCUMENTS, *_LIVE_MESSAGES):
        does = "retracts an earlier one" if kind.lower().endswith("retracted") else "does not state a live trade"
        return f"the message {kind[:60]} {does}"
    events = (each.tag for each in contents if each.tag not in (*ENVELOPE, "trade", "tradePackage"))
    return next((f"the message's {tag[:60]} is an event or a report, and not a live trade" for tag in events), "")


def why_ended(trade: Element) -> str:
    """Return the reason if a trade's header says that it was cancelled, rejected or ended, or else an empty string."""
    for element in (element for header in trade.all("tradeHeader") for element in header.descendants()):
        if (
            element.tag in _LIVE_STATES
            and element.text
            and element.text.lower() not in _LIVE_STATES[element.tag].lower().split()
        ):
            return f"its {element.tag} '{element.text[:40]}' is not that of a live trade"
    return ""


def _with_scheme(element: Element) -> str:
    return f"{element.attributes.get(f'{element.tag}Scheme', '')} {element.tag} {element.text}"


def trade_ids(element: Element) -> Iterator[Element]:
    """Yield a trade's own ids, without those of a trade that it came from or that a novation makes."""
    for child in element.children:
        if child.tag == "tradeId" and child.text:
            yield child
        elif child.tag in ("tradeHeader", "versionedTradeId", "trade", "originalTrade", "oldTrade") or (
            child.tag.endswith(("TradeIdentifier", "tradeIdentifier", "tradeReference")) and child.tag[:3] != "new"
        ):
            yield from trade_ids(child)


def _origins(trade: Element, event: str) -> Iterator[Element]:
    """Yield the ids of a trade's origins.

    An origin is a block that it is a share of, or a trade that it was cleared, novated or compressed from.
    """
    for header in trade.all("tradeHeader"):
        has_ended = event.lower() in _ENDS_ITS_ORIGIN or bool(header.all("clearedDate"))
        for element in header.descendants():
            if element.tag == "blockTradeId" or (element.tag == "originatingTradeId" and has_ended):
                yield from trade_ids(element)


def message_of(element: Element, kind: str, contents: Sequence[Element]) -> Message:
    """Return what ties `element`, a trade or an event among the `contents`, to other messages."""
    texts = {each.tag: each.text for each in contents}
    correlations = [_with_scheme(each) for each in contents if each.tag == "correlationId" and each.text]
    number, change = texts.get("sequenceNumber", ""), ""
    if why_not_live(kind, contents):
        is_event = kind.lower() in _LIVE_MESSAGES and element.tag != "trade"
        change = "" if kind.endswith("Acknowledgement") else element.tag if is_event else kind
    elif element.tag != "trade" or why_ended(element):
        change = "status" if element.tag == "trade" else element.tag
    elif texts.get("isCorrection") in ("true", "1"):
        change = "correction"
    references = frozenset([*correlations, *map(_with_scheme, trade_ids(element))])
    return Message(
        references,
        (correlations[0], int(number)) if correlations and number.isdecimal() and len(number) < 19 else None,
        change,
        frozenset(map(_with_scheme, _origins(element, texts.get("originatingEvent", "")))) - references,
    )
