"""A claim is one use of a rule: a sum of figures that must meet its target, or not be below it."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from riskbatch.engine.reducing.verdicts import FAR_FROM_THE_MARKET
from validation.rules import LARGEST, Rule


class Figure(NamedTuple):
    trade: str
    variable: str = "pv"
    run: str = "base"
    model: str | None = None  # by default the model that is being checked


def bucket(ladder: str, label: str) -> str:
    """Return the variable that is one bucket of a ladder."""
    return f"{ladder}[{label}]"


@dataclass(frozen=True)
class Sum:
    weights: Mapping[Figure, float] = field(default_factory=dict)

    def __add__(self, other: "Sum") -> "Sum":
        figures = {**self.weights, **other.weights}
        weights = {figure: self.weights.get(figure, 0) + other.weights.get(figure, 0) for figure in figures}
        return Sum({figure: weight for figure, weight in weights.items() if weight})

    def __rmul__(self, factor: float) -> "Sum":
        return Sum({figure: factor * weight for figure, weight in self.weights.items()})

    def __neg__(self) -> "Sum":
        return -1 * self

    def __sub__(self, other: "Sum") -> "Sum":
        return self + -other

    def read(self, **changes: str) -> "Sum":
        """The same trades, as another `variable`, `run` or `model` has them."""
        return Sum({figure._replace(**changes): weight for figure, weight in self.weights.items()})


NOTHING = Sum()


@dataclass(frozen=True)
class Claim:
    rule: Rule
    statement: str
    total: Sum
    is_equality: bool
    notional: float
    time_value: float  # for a notional of 1
    target: float = 0.0  # what the sum is compared with


class Cell(NamedTuple):
    status: str
    message: str
    method: str
    doubts: list[str]
    values: Mapping[str, float]

    def is_excused_from(self, claim: Claim) -> bool:
        """A gap to the market that is small beside the notional excuses a cell only from being compared with it."""
        if self.status != "ok" or not self.doubts:
            return self.status != "ok"
        is_only_far = all(doubt.startswith(FAR_FROM_THE_MARKET) for doubt in self.doubts)
        cites_market = any(figure.model == "market" for figure in claim.total.weights)
        return cites_market or not is_only_far or abs(self.values["vanilla_gap"]) > LARGEST * claim.notional


class CellKey(NamedTuple):
    run: str
    model: str
    trade: str


Results = dict[CellKey, Cell]


@dataclass(frozen=True)
class Verdict:
    claim: Claim
    model: str
    cells: Mapping[Figure, Cell]
    miss: float = 0.0
    tolerance: float = 0.0

    @property
    def is_breach(self) -> bool:
        """A figure that is not a number breaches too."""
        return not self.miss <= self.tolerance


def judge(claim: Claim, model: str, results: Results) -> Verdict | None:
    """None where the model took no part in a run, or a cell has a status or a doubt that excuses it."""
    weights, cells = claim.total.weights, {}
    for figure in weights:
        cell = results.get(CellKey(figure.run, figure.model or model, figure.trade))
        if cell is None or cell.is_excused_from(claim):
            return None
        cells[figure] = cell
    total = sum(weight * cells[figure].values[figure.variable] for figure, weight in weights.items()) - claim.target
    errors = [
        abs(weight) * cells[figure].values[f"{figure.variable}_stderr"]
        for figure, weight in weights.items()
        if claim.rule.noise.covers(figure.variable)
    ]
    by_formula = all(cell.method in ("curve", "closed_form") for cell in cells.values())
    tolerance = claim.rule.tolerance(claim.notional, claim.time_value, errors, by_formula)
    return Verdict(claim, model, cells, abs(total) if claim.is_equality else -total, tolerance)
