"""Which FpML messages state a live trade, and which change what earlier ones said."""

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
    """`kind` is the message's name and `contents` are its root's children. The reason is empty for a live trade."""
    if kind.lower() not in (*DOCUMENTS, *_LIVE_MESSAGES):
        does = "retracts an earlier one" if kind.lower().endswith("retracted") else "does not state a live trade"
        return f"the message {kind[:60]} {does}"
    events = (each.tag for each in contents if each.tag not in (*ENVELOPE, "trade", "tradePackage"))
    return next((f"the message's {tag[:60]} is an event or a report, and not a live trade" for tag in events), "")


def why_ended(trade: Element) -> str:
    """A trade's header may say that it was cancelled, rejected or ended. The reason is empty if it does not."""
    for each in (each for header in trade.all("tradeHeader") for each in header.descendants()):
        if each.tag in _LIVE_STATES and each.text and each.text.lower() not in _LIVE_STATES[each.tag].lower().split():
            return f"its {each.tag} '{each.text[:40]}' is not that of a live trade"
    return ""


def _with_scheme(element: Element) -> str:
    return f"{element.attributes.get(f'{element.tag}Scheme', '')} {element.tag} {element.text}"


def trade_ids(element: Element) -> Iterator[Element]:
    """The trade's own. Those of a trade that it came from, or that a novation makes, are left out."""
    for child in element.children:
        if child.tag == "tradeId" and child.text:
            yield child
        elif child.tag in ("tradeHeader", "versionedTradeId", "trade", "originalTrade", "oldTrade") or (
            child.tag.endswith(("TradeIdentifier", "tradeIdentifier", "tradeReference")) and child.tag[:3] != "new"
        ):
            yield from trade_ids(child)


def _origins(trade: Element, event: str) -> Iterator[Element]:
    """The ids of a block that it is a share of, and of a trade that it was cleared, novated or compressed from."""
    for header in trade.all("tradeHeader"):
        has_ended = event.lower() in _ENDS_ITS_ORIGIN or bool(header.all("clearedDate"))
        for each in header.descendants():
            if each.tag == "blockTradeId" or (each.tag == "originatingTradeId" and has_ended):
                yield from trade_ids(each)


def message_of(element: Element, kind: str, contents: Sequence[Element]) -> Message:
    """`element` is a trade or an event among the `contents`."""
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
