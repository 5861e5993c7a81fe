"""This module reads a file of trades in any format, which it tells from the content."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import islice
from pathlib import Path

from riskbatch.errors import InputError, Place
from riskbatch.files.cells import Spelling, squeezed, text_of
from riskbatch.files.sources import Source
from riskbatch.files.tables import Row
from riskbatch.files.xml_file import is_xml, root_tag
from riskbatch.readers.context import Reading
from riskbatch.readers.native.trade_rows import TradeParser, TradeRow
from riskbatch.readers.native.trades import read_trades
from riskbatch.readers.translation import Message, Translation

_AS_WRITTEN = defaultdict[str, Spelling](Spelling)


def _is_strata(source: Source) -> bool:
    """Return whether a cell near the top of the file is the heading `Strata Trade Type`."""
    cells = [
        text_of(cell) for sheet in (source.sheets or {}).values() for _, line in islice(sheet, 20) for cell in line
    ]
    return "stratatradetype" in map(squeezed, cells or re.split(r"[,;|\t\n]", (source.text or "")[:20_000]))


class Portfolios:
    """`Portfolios` reads a job's trade files, and keeps track of ids and messages across them.

    Other systems' ids are unique only within a scheme or a party, so a trade whose id is taken gets a number.
    """

    def __init__(self, reading: Reading, parties: Sequence[str]) -> None:
        self._reading, self._parties = reading, parties
        self._terms_by_id: dict[str, list[int]] = {}
        self._live: list[tuple[str, Place, Message]] = []
        self._changes = defaultdict[str, list[tuple[Place, Message]]](list)  # by each of their references

    def _with_own_id(self, trade: Translation) -> list[dict[str, str]]:
        """Return a trade's rows, under a numbered id if another trade has its id.

        An exact repeat keeps its id, and so becomes an error.
        """
        rows, taken = trade.rows(), self._terms_by_id.setdefault(trade.id, [])
        terms = hash((str(rows), trade.refusal and trade.place, trade.message and trade.message[1:]))
        if taken and terms not in taken:
            numbered_id = f"{trade.id}#{len(taken) + 1}"
            self._reading.guesses.append(
                f"{trade.place}: another trade has the id '{trade.id}', so this one is '{numbered_id}'"
            )
            rows = [row | {"id": numbered_id} for row in rows]
            rows[0] |= (
                {}
                if trade.refusal
                else {
                    "doubt": ", and ".join(
                        filter(None, [rows[0].get("doubt"), "another trade has its id, so it may be an amended copy"])
                    )
                }
            )
        taken.append(terms)
        return rows

    def _note_message(self, trade: Translation, trade_id: str) -> None:
        if (message := trade.message) is not None:
            self._live += [] if trade.refusal else [(trade_id, trade.place, message)]
            for reference in message.references if message.change else ():
                self._changes[reference].append((trade.place, message))
            for origin in () if trade.refusal else message.origins:
                self._changes[origin].append((trade.place, Message(message.origins, change="resulting trade")))

    def superseded(self) -> dict[str, str]:
        """Return, by id, why a trade is no longer as its message states it. Call this once every file has been read."""
        reasons = {}
        for trade_id, place, message in self._live if self._changes else ():
            for other_place, other in (
                each for key in sorted(message.references) for each in self._changes.get(key, ())
            ):
                is_earlier = (
                    message.sequence
                    and other.sequence
                    and (message.sequence[0], 0) <= other.sequence < message.sequence
                )
                is_same = other_place.file == place.file and other.change == message.change  # one correction's trades
                if not is_same and not is_earlier:
                    reasons[trade_id] = f"the {other.change} in {Path(other_place.file).name} supersedes it"
        return reasons

    def without_superseded(self, trades: list[TradeRow]) -> list[TradeRow]:
        """Mark each superseded trade as unsupported. It stays in the list."""
        if not (reasons := self.superseded()):
            return trades
        return [
            replace(trade, terms=None, problems=(), refusal=("unsupported", reason))
            if (reason := reasons.get(trade.text.get("id", "")))
            else trade
            for trade in trades
        ]

    def _translations(self, source: Source) -> Iterator[Translation] | None:
        """Translate another system's file. Its reader is imported only here, so that other jobs start sooner."""
        if source.text is None or not is_xml(source.text):
            if not _is_strata(source):
                return None
            from riskbatch.readers.strata.trades import strata_trades

            return strata_trades(source, self._reading)
        if root_tag(source.text, source.name) == "Portfolio":
            from riskbatch.readers.ore.portfolio import ore_trades

            return ore_trades(source.text, source.name, self._reading)
        from riskbatch.readers.fpml.documents import fpml_trades

        return fpml_trades(source.text, source.name, self._reading, self._parties)

    def translated(self, source: Source) -> Iterator[tuple[TradeRow, list[dict[str, str]]]] | None:
        """Return each trade of another system's file with its rows in our own table, or None if the file is ours."""
        translations = self._translations(source)
        return None if translations is None else self._parsed(source, translations)

    def _parsed(
        self, source: Source, translations: Iterator[Translation]
    ) -> Iterator[tuple[TradeRow, list[dict[str, str]]]]:
        parser, trade, in_file = TradeParser(self._reading, _AS_WRITTEN), None, Counter[int]()
        for translation in translations:
            if translation.is_read_once and not translation.refusal:
                in_file[terms := hash(str(translation.rows()))] += 1
                if in_file[terms] > 1:
                    why = f"it is copy {in_file[terms]} of a trade that its file repeats; as in ORE, that counts once"
                    translation.refusal = "unsupported", why
            cells = self._with_own_id(translation)
            self._note_message(translation, cells[0]["id"])
            rows = [Row(translation.place, dict(row)) for row in cells]
            trade = parser.one_row(rows[0]) if translation.refusal else parser.several_rows(rows)
            yield replace(trade, fails_alone=True, currency=translation.currency), cells
        if trade is None:
            raise InputError.at(
                source.name, "there are no trades in it; XML must be an ORE Portfolio, or an FpML document"
            )

    def read(self, source: Source) -> list[TradeRow]:
        translated = self.translated(source)
        return read_trades(source, self._reading) if translated is None else [trade for trade, _ in translated]
