"""A pricer asks the smiles its questions in the same way for one market or a stack, and so gives the same bits.

Work on curves is quick for a whole stack of markets, and work on a surface for all the options in one market. So a
pricer is a generator. It takes a market whose curves may be a stack, and yields what it must know of the smiles.
"""

from collections import defaultdict
from collections.abc import Callable, Generator, Sequence
from contextlib import suppress
from typing import Any, NamedTuple, TypeVar

import numpy as np

from riskbatch.errors import PricingError
from riskbatch.market.market import Market, place_on_surface, read_surface
from riskbatch.market.rates import SingleRates, SwapRates
from riskbatch.market.volatility.smiles import Smiles
from riskbatch.numerics.arrays import Floats, Ints

Result = TypeVar("Result")


class Question(NamedTuple):
    """A question asks a surface to `read` its smiles for some rates.

    `forwards`, `front` and whatever is `given` may have the first axis of a stack; so then do the answers.
    """

    on_swaps: bool
    surface: str  # its index
    dates: Ints
    terms: Floats
    forwards: Floats
    front: Floats | None
    read: Callable[..., Sequence[Floats]]  # of the smiles and what is given, smile by smile
    given: tuple[Floats | float, ...] = ()

    @classmethod
    def about(
        cls, market: Market, rates: SingleRates, read: Callable[..., Sequence[Floats]], *given: Floats | float
    ) -> "Question":
        place, curves = place_on_surface(rates, market.as_of), market.curves
        return cls(
            isinstance(rates, SwapRates),
            rates.index,
            *place,
            rates.forwards(curves),
            market.front(rates, curves),
            read,
            given,
        )

    def smiles(self, market: Market) -> Smiles:
        surface = market.cube(self.surface) if self.on_swaps else market.caplets(self.surface)
        return read_surface(surface, self.dates, self.terms, self.forwards, self.front)


Asking = Generator[Question, Sequence[Floats], Result]


def at_the_money(smiles: Smiles) -> tuple[Floats]:
    return (smiles.normal_volatilities(smiles.forwards),)


def option_values(smiles: Smiles, strikes: Floats, signs: Floats) -> tuple[Floats]:
    return (smiles.values(strikes, signs),)


def answered(asking: Asking[Result], market: Market) -> Result:
    """Run a pricer in one market. A smile that cannot be read raises its error within the pricer."""
    try:
        question, asked = next(asking), None
        while True:
            try:
                if asked is None or question.forwards is not asked.forwards:
                    asked, smiles = question, question.smiles(market)
                reply = question.read(smiles, *question.given)
            except PricingError as error:
                question, asked = asking.throw(error), None
            else:
                question = asking.send(reply)
    except StopIteration as finished:
        return finished.value


def _joined(questions: Sequence[Question]) -> Question:
    def joined(parts: Sequence[Any]) -> Any:
        return np.concatenate(parts, axis=-1)

    first = questions[0]
    given = zip(*(np.broadcast_arrays(each.forwards, *each.given)[1:] for each in questions), strict=True)
    return first._replace(
        **{name: joined([getattr(each, name) for each in questions]) for name in ("dates", "terms", "forwards")},
        front=None if first.front is None else joined([each.front for each in questions]),
        given=tuple(map(joined, given)),
    )


def _answers(questions: Sequence[Question], markets: Sequence[Market]) -> list[Sequence[Floats] | None]:
    """Answer questions of one kind in every market. One that fails in any market gets None."""
    whole, by_market = _joined(questions), []
    try:
        for n, market in enumerate(markets):
            in_market = whole._replace(
                forwards=whole.forwards[n], front=None if whole.front is None else whole.front[n]
            )
            by_market.append(whole.read(in_market.smiles(market), *(np.asarray(each)[n] for each in whole.given)))
    except Exception:
        half = len(questions) // 2
        return _answers(questions[:half], markets) + _answers(questions[half:], markets) if half else [None]
    ends = np.cumsum([len(each.dates) for each in questions])
    return [list(part.copy()) for part in np.split(np.stack(by_market, axis=1), ends[:-1], axis=2)]


def answered_together(askings: Sequence[Asking[Result]], markets: Sequence[Market]) -> dict[int, Result]:
    """Run pricers that were given the stack of these markets' curves, and return their results by position.

    One that fails in any market is left out. Asked in each market alone, it says where and why.
    """
    results: dict[int, Result] = {}
    replies: dict[int, Any] = dict.fromkeys(range(len(askings)))
    while replies:
        by_kind: defaultdict[tuple[Any, ...], dict[int, Question]] = defaultdict(dict)
        for n, reply in replies.items():
            with suppress(Exception):
                try:
                    question = askings[n].send(reply)
                    by_kind[question.on_swaps, question.surface, question.read, question.front is None][n] = question
                except StopIteration as finished:
                    results[n] = finished.value
        replies = {
            n: answer
            for questions in by_kind.values()
            for n, answer in zip(questions, _answers(list(questions.values()), markets), strict=True)
            if answer is not None
        }
    return results
