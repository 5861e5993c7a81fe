"""A finished store keeps the outcomes of each chunk of scenarios, so that a later run can reuse them.

A total's error comes from each sample of paths, so the means in the store's arrays would not give a whole run's bits.
"""

import base64
import json
from collections.abc import Sequence
from itertools import accumulate, pairwise
from typing import NamedTuple

from riskbatch.batch.journal_entries import Entry
from riskbatch.engine.planning.digests import CellDigests

OUTCOMES = "outcomes"


class KeptOutcomes(NamedTuple):
    digests: Sequence[CellDigests]
    entries: Sequence[Entry]

    def encoded(self) -> str:
        """Serialise as text, since Zarr has no standard type for bytes of any length."""
        pieces = [piece for entry in self.entries for piece in (entry.values, entry.fits)]
        header = json.dumps({"digests": self.digests, "lengths": list(map(len, pieces))})
        return f"{header}\n{base64.b64encode(b''.join(pieces)).decode()}"

    @classmethod
    def decoded(cls, text: str) -> "KeptOutcomes":
        line, _, rest = text.partition("\n")
        header, content = json.loads(line), base64.b64decode(rest)
        pieces = [content[first:last] for first, last in pairwise(accumulate(header["lengths"], initial=0))]
        digests = [
            CellDigests(
                is_later,
                [(number, shocks) for number, shocks in scenarios],
                {
                    model: {int(trade): digest for trade, digest in by_trade.items()}
                    for model, by_trade in cells.items()
                },
            )
            for is_later, scenarios, cells in header["digests"]
        ]
        return cls(digests, [Entry(values, fits, 0) for values, fits in zip(pieces[::2], pieces[1::2], strict=True)])
