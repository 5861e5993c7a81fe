"""From the rows of the trade files to the book on the valuation date."""

import re
from collections.abc import Mapping, Sequence

from riskbatch.errors import DOUBT, Place, PricingError, Problem
from riskbatch.job.rate_units import RateLevels, unit_doubt
from riskbatch.labels import ALL_BOOKS
from riskbatch.market.conventions.indices import Index
from riskbatch.market.fixings import Fixings
from riskbatch.products.product import Product
from riskbatch.products.trade import Trade
from riskbatch.products.trade_types import build_product
from riskbatch.readers.native.trades import TradeRow

_ENDED = re.compile(r"(?i)cancell?ed|terminated|unwound|dead|deleted|void(ed)?|novated|rejected|inactive")


def _not_live(row: TradeRow) -> str | None:
    words = (text for name, text in row.text.items() if name.endswith(("status", "state")) and _ENDED.fullmatch(text))
    return next((f"its status is {word}, and it is priced as live" for word in words), None)


def build_book(
    rows: Sequence[TradeRow],
    indices: Mapping[str, Index],
    fixings: Fixings,
    levels: Mapping[str, RateLevels],
    keep_bad: bool,
    problems: list[Problem],
) -> list[Trade]:
    """With `keep_bad`, a bad row becomes a failed trade. Two rows with one id are an error either way."""
    trades = []
    seen: dict[str, Place] = {}
    for row in rows:
        trade_id = row.text.get("id") or f"({row.place})"
        if trade_id in seen:
            problems.append(Problem(row.place.at("id"), f"'{trade_id}' is also the id at {seen[trade_id]}"))
        seen.setdefault(trade_id, row.place)
        if row.text.get("book") == ALL_BOOKS:
            problems.append(Problem(row.place.at("book"), f"'{ALL_BOOKS}' stands for every book in the totals"))
        flaws = row.problems
        product: Product | str = ""
        doubts: tuple[str, ...] = ()
        if row.terms is not None:
            try:
                product = build_product(row.terms, indices, fixings)
                unit = unit_doubt(row.terms, row.has_bare_rate, levels.get(row.currency), fixings.as_of)
                doubts = tuple(DOUBT + why for why in (unit, _not_live(row)) if why)
            except PricingError as error:
                product = str(error)
            except ValueError as error:
                flaws = [Problem(row.place, str(error))]
            except IndexError:
                flaws = [Problem(row.place, "its dates run outside the calendars, which cover 1950 to 2199")]
        if flaws:
            product = "bad trade row: " + "; ".join(map(str, flaws))
            problems += [] if keep_bad else flaws
        trades.append(Trade(trade_id, row.currency, row.text, row.terms, product, doubts))
    return trades
