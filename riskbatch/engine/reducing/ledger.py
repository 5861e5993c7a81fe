"""A ledger holds, as arrays, what a plan already knows of each cell. It is all that a reduction needs of the book."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from riskbatch.engine.planning.plan import Plan
from riskbatch.engine.valuing.outcomes import Priced
from riskbatch.numerics.arrays import Flags, Floats
from riskbatch.pricing.methods import Method

Codes = NDArray[np.int32]
TEXT = "status", "message", "doubts", "method", "calibration_id"


class Words:
    """Text is held as its place in a list, since a few statuses and messages stand for millions of cells."""

    def __init__(self) -> None:
        self._places: dict[str, int] = {"": 0}
        self.texts = [""]

    def code(self, text: str) -> int:
        if text not in self._places:
            self._places[text] = len(self.texts)
            self.texts.append(text)
        return self._places[text]

    def codes(self, texts: Iterable[str]) -> Codes:
        return np.array([self.code(text) for text in texts], np.int32)


class ModelLedger(NamedTuple):
    """One model's ledger has arrays by trade. `text` has one for each name in TEXT, of codes into `Ledger.words`."""

    text: Mapping[str, Codes]
    exercisable: Flags
    on_curves: Flags
    assumes_correlation: Flags

    def outcomes_of(self, model: str, priced: Iterable[Priced]) -> Iterator[Priced]:
        """Yield the model's own outcomes, and those off the curves cut down to the trades that it prices that way."""
        for result in priced:
            if result.outcome.model == model:
                yield result
            elif result.outcome.model is None and (chosen := self.on_curves[result.outcome.trades]).any():
                yield (
                    result
                    if chosen.all()
                    else result._replace(outcome=result.outcome.take(np.flatnonzero(chosen).tolist()))
                )


@dataclass(frozen=True)
class Ledger:
    words: Sequence[str]
    models: Mapping[str, ModelLedger]
    notionals: Floats  # by trade; 0 unless some model prices the trade itself
    has_european: Flags  # whether a trade's vanilla is its nearest European, and not its legs
    premiums: frozenset[int]  # the trades whose premium is valued apart

    @classmethod
    def of(cls, plan: Plan) -> "Ledger":
        words, models = Words(), dict[str, ModelLedger]()
        for name, cells in plan.assignments.items():
            text = {
                "status": words.codes(cell.status for cell in cells),
                "message": words.codes(cell.message for cell in cells),
                "doubts": words.codes(cell.doubts for cell in cells),
                "method": words.codes(str(cell.method or "") for cell in cells),
                "calibration_id": np.zeros(len(cells), np.int32),
            }
            flags = np.array(
                [(cell.exercisable, cell.method is Method.CURVE, cell.assumes_correlation) for cell in cells]
            ).reshape(-1, 3)
            models[name] = ModelLedger(text, *flags.T.copy())
        notionals, has_european = np.zeros(len(flags)), np.zeros(len(flags), np.bool_)
        for cell in (cell for group, cells in plan.cells.items() if group.model for cell in cells):
            notionals[cell.trade] = cell.product.largest_notional
            has_european[cell.trade] = cell.product.exercise is not None and cell.product.has_linear_legs
        return cls(words.texts, models, notionals, has_european, plan.premiums)
