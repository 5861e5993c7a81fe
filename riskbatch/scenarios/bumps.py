"""Risk is the bumped value less the base, with curves rebuilt and models recalibrated."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Annotated, Literal, NamedTuple, Self

import numpy as np
import yaml
from pydantic import Field, model_validator

from riskbatch.market.market_data import MarketData
from riskbatch.market.quotes import BASIS_KINDS, Quote
from riskbatch.models.contract import ModelSettings
from riskbatch.models.units import Rate, Section
from riskbatch.numerics.arrays import Floats, Ints
from riskbatch.scenarios.quote_table import correlation_rows, curve_rows, strike_offsets, volatility_buckets
from riskbatch.shipped import shipped

Risk = Literal[
    "delta", "vega", "corr", "gamma", "mean_reversion", "skew", "curvature", "theta", "basis_delta",
    "delta_ladder", "vega_ladder", "corr_ladder", "fx_delta", "parameter_range",
]  # fmt: skip
LADDERS = {
    "delta_ladder": "curve_quote",
    "vega_ladder": "vol_quote",
    "corr_ladder": "corr_quote",
    "fx_delta": "fx_currency",
    "parameter_moves": "parameter_end",  # which `parameter_range` comes with
}
_MOVED = dict.fromkeys(BASIS_KINDS, "spread") | {"fx_forward": "implied rate", "discount_factor": "zero rate"}
_ESTIMATE_ERRORS = 2.0  # either side of a correlation from a history
_BUCKET = 1 / 64  # of the bump
_SMILE_UNIT, _SMILE_REACH = 0.01, 2.0  # a smile bump has its full size at this strike, and stops growing at twice it
# Paths round at about 1e-7 of a rate's move. Each size has its least, and the risks that take it as a whole bump.
_LEAST_ON_PATHS = {
    "rate": (1e-6, ["delta", "basis_delta"]),
    "basis": (1e-6, ["basis_delta"]),
    "gamma": (5e-4, ["gamma"]),  # a Cheyette grid's value has steps of about 0.01 bp of notional
    "normal_vol": (1e-6, ["vega", "skew", "curvature"]),
    "black_vol": (1e-4, ["vega", "skew", "curvature"]),
    "mean_reversion": (1e-5, ["mean_reversion"]),
    "correlation_decay": (1e-4, ["corr"]),
    "correlation": (1e-4, ["corr_ladder"]),
    "fx": (1e-4, ["fx_delta"]),
}


class BumpSizes(Section):
    rate: Rate = Field(gt=0, le=0.01)
    basis: Rate | None = Field(None, ge=0, le=0.01)  # of basis spreads; if it is given, `delta` moves them too
    normal_vol: Rate = Field(gt=0, le=0.01)
    black_vol: Rate = Field(gt=0, le=0.2)
    correlation_decay: Rate = Field(gt=0, le=1)
    correlation: Rate = Field(gt=0, le=0.2)
    gamma: Rate = Field(gt=0, le=0.01)
    mean_reversion: Rate = Field(gt=0, le=0.1)
    fx: Rate = Field(0.01, gt=0, le=0.25)  # a share of the spot
    theta_days: int = Field(ge=1, le=31)
    central: bool

    @property
    def fx_sides(self) -> list[tuple[float, float]]:
        """Each side is the factor by which a currency's value is multiplied, with its weight in `fx_delta`."""
        return [(1 + self.fx, 0.5), (1 - self.fx, -0.5)] if self.central else [(1 + self.fx, 1.0)]


class ParameterRanges(Section):
    """The lowest and the highest plausible value of what no quote pins."""

    correlation_decay: tuple[Annotated[Rate, Field(ge=0)], Annotated[Rate, Field(le=5)]] = (0.01, 0.15)
    mean_reversion: tuple[Annotated[Rate, Field(ge=-0.1)], Annotated[Rate, Field(le=2)]] = (0.0, 0.08)

    @model_validator(mode="after")
    def _lowest_first(self) -> Self:
        if any(low > high for _, (low, high) in self):
            raise ValueError("write each range's lowest value first")
        return self

    @property
    def ends(self) -> list[str]:
        """The ends are labelled by parameter and value, and two more stand for the correlations from a history."""
        given = [f"{name}={value:g}" for name, values in self for value in dict.fromkeys(values)]
        return [*given, *(f"estimated correlations{sign * _ESTIMATE_ERRORS:+g} errors" for sign in (-1, 1))]


def default_bump_sizes() -> dict[str, object]:
    return yaml.safe_load((shipped("scenarios") / "settings" / "bumps.yaml").read_text(encoding="utf-8"))


@dataclass(frozen=True)
class Bump:
    """A bump is a change to one market's quotes, or to the models."""

    name: str
    quotes: Floats | None = None  # the change in each
    moves_curves: bool = False
    decay: float = 0.0
    reversion: float = 0.0
    is_bucket: bool = False  # a small step in one bucket of a ladder, which misses most trades
    origin: int = 0  # the state that a bucket is a small step from
    redecides: bool = False  # exercise rules are fitted afresh, as a second derivative needs
    only_correlations: bool = False  # it moves no other quote
    ladder: str = ""  # the one that it belongs to, even as a whole bump

    def reversed(self) -> "Bump":
        quotes = None if self.quotes is None else -self.quotes
        return replace(self, quotes=quotes, decay=-self.decay, reversion=-self.reversion)

    def applied_to(self, settings: ModelSettings) -> ModelSettings:
        settings = settings.with_decay_shift(self.decay) if self.decay else settings
        return settings.with_reversion_shift(self.reversion) if self.reversion else settings

    @property
    def is_far(self) -> bool:
        """A bump is far if its calibration starts afresh, and does not follow the base's."""
        return False

    def affects(self, settings: ModelSettings | None) -> bool:
        """Return whether the bump can move a value under this model. None stands for pricing off the curves alone."""
        if settings is None:
            return self.moves_curves
        if self.only_correlations and not settings.reads_correlations:
            return False
        return bool(self.quotes.any()) if self.quotes is not None else self.applied_to(settings) != settings


@dataclass(frozen=True)
class RangeEnd(Bump):
    """A range end sets one parameter to an end of its range, in the models in which no quote pins it."""

    redecides: bool = True
    parameter: str = ""
    value: float = 0.0
    is_quoted: bool = False  # whether the market has correlations

    @property
    def is_far(self) -> bool:
        return True

    def applied_to(self, settings: ModelSettings) -> ModelSettings:
        if self.parameter == "correlation_decay":
            return settings.with_unpinned_decay(self.value, self.is_quoted)
        if self.parameter == "mean_reversion" and isinstance(speed := getattr(settings, "mean_reversion", None), float):
            return settings.with_reversion_shift(self.value - speed)
        return settings


class Column(NamedTuple):
    """A column is one risk figure: a weighted sum of the changes in value in some states. State n + 1 is bump n."""

    risk: str
    label: str
    terms: tuple[tuple[int, float], ...]  # (state, weight)


@dataclass(frozen=True)
class Risks:
    """The risks are one market's bumps and the figures that come of them: in the job's order, then the ladders'."""

    bumps: tuple[Bump, ...] = ()
    columns: tuple[Column, ...] = ()
    too_small: tuple[str, ...] = ()  # the bumps that numerical noise would swamp, each with its least size

    @cached_property
    def origins(self) -> list[int]:
        """A state's origin is the state whose model and value it takes, if its own bump leaves them alone."""
        return [0, *(bump.origin for bump in self.bumps)]

    @cached_property
    def vega_terms(self) -> tuple[tuple[int, float], ...]:
        return next((column.terms for column in self.columns if column.risk == "vega"), ())

    def vanilla_states(self, moved: Sequence[int]) -> list[int]:
        """Return the states in which a trade is compared with `market`: the base, and those of `vega` that move it."""
        return [0, *(state for state, _ in self.vega_terms if state in moved)]

    @cached_property
    def _terms(self) -> list[tuple[Ints, Ints, Floats]]:
        """The terms are held in rounds: every column's first, then every column's second. Each has its column."""
        rounds = []
        for place in range(max((len(column.terms) for column in self.columns), default=0)):
            terms = [(n, *column.terms[place]) for n, column in enumerate(self.columns) if place < len(column.terms)]
            columns, states, weights = map(np.array, zip(*terms, strict=True))
            rounds.append((columns, states, weights))
        return rounds

    def figures(self, changes: Floats) -> Floats:
        """Turn changes in value, by state on the last axis, into risk figures by column."""
        figures = np.zeros((*changes.shape[:-1], len(self.columns)))
        for columns, states, weights in self._terms:
            figures[..., columns] += weights * changes[..., states]
        return figures


def plain_risks(risks: Sequence[str]) -> list[str]:
    """Return the risks that come from a bump and have one figure for each cell."""
    return [risk for risk in dict.fromkeys(risks) if risk not in (*LADDERS, "theta", "parameter_range")]


def _plain_bumps(
    risks: Sequence[Risk], sizes: BumpSizes, data: MarketData, rates: Floats, basis: Floats, vols: Floats
) -> Iterator[Bump]:
    for risk in plain_risks(risks):
        if risk in ("skew", "curvature"):
            distances = np.clip(strike_offsets(data) / _SMILE_UNIT, -_SMILE_REACH, _SMILE_REACH)
            yield Bump(risk, vols * distances ** (1 if risk == "skew" else 2))
            continue
        bumps = {
            "delta": Bump(risk, rates, True),
            "basis_delta": Bump(risk, basis, bool(basis.any())),
            "gamma": Bump(risk, rates * (sizes.gamma / sizes.rate), True, redecides=True),
            "vega": Bump(risk, vols),
            "corr": Bump(risk, decay=-sizes.correlation_decay),
            "mean_reversion": Bump(risk, reversion=sizes.mean_reversion),
        }
        yield bumps[risk]


def _correlation_buckets(sizes: BumpSizes, data: MarketData) -> Iterator[tuple[str, list[tuple[Bump, float]]]]:
    """Yield each correlation quote's label, with its bumps and their weights.

    Each is a whole bump, not a small step. A quote with no room above it takes minus the change for a fall.
    """
    for label, row in correlation_rows(data).items():
        signs = [sign for sign in (1.0, -1.0) if abs(data.values[row] + sign * sizes.correlation) <= 1]
        signs, unit = signs[: 1 + sizes.central], sizes.correlation * (np.arange(len(data.quotes)) == row)
        yield (
            label,
            [
                (Bump(label, sign * unit, only_correlations=True, ladder="corr_ladder"), sign / len(signs))
                for sign in signs
            ],
        )


def _fx_buckets(sizes: BumpSizes, data: MarketData) -> Iterator[tuple[str, list[tuple[Bump, float]]]]:
    """Yield each currency that a market converts, with the bumps that raise it against the others and their weights."""
    for currency in (data.currency, *data.key.others) if data.key.converts else ():
        powers = np.zeros(len(data.quotes))
        powers[data.spot_rows] = [(pair[:3] == currency) - (pair[3:] == currency) for pair in data.links.deliveries]
        sides = [(data.values * (factor**powers - 1), weight) for factor, weight in sizes.fx_sides]
        yield currency, [(Bump(f"{currency} FX", moves, True), weight) for moves, weight in sides]


def _range_ends(ranges: ParameterRanges, data: MarketData) -> Iterator[RangeEnd]:
    labels, is_quoted = iter(ranges.ends), bool(data.spreads)
    for name, values in ranges:
        for value in dict.fromkeys(values):
            yield RangeEnd(next(labels), parameter=name, value=value, is_quoted=is_quoted)
    errors = np.array([quote.error for quote in data.quotes])
    for sign, label in zip((-1, 1), labels, strict=True):
        moves = np.where(errors > 0, np.clip(data.values + sign * _ESTIMATE_ERRORS * errors, -1, 1) - data.values, 0.0)
        yield RangeEnd(label, moves, only_correlations=True)


def bucket_unit(quote: Quote, sizes: BumpSizes) -> str:
    """Return the move in a curve quote that its bucket is for."""
    size = (sizes.basis or sizes.rate) if quote.kind in BASIS_KINDS else sizes.rate
    return (
        f"{size:g} of ratio" if quote.kind == "ratio_swap" else f"{1e4 * size:g} bp of {_MOVED.get(quote.kind, 'rate')}"
    )


def is_basis_bucket(label: str) -> bool:
    return any(f" {kind} " in label for kind in BASIS_KINDS)


def _too_small(risks: Sequence[Risk], sizes: BumpSizes) -> Iterator[str]:
    for key, (least, users) in _LEAST_ON_PATHS.items():
        if 0 < (getattr(sizes, key) or 0) < least and set(users) & set(risks):
            yield f"bumps.{key} is under {1e4 * least:g} bp"


def risk_bumps(
    risks: Sequence[Risk], sizes: BumpSizes, data: MarketData, ranges: ParameterRanges | None = None
) -> Risks:
    """Return the bumps and the columns that give these risks in one market.

    A ladder's bucket is a slope, taken half way along the parallel bump, so the buckets add up to that bump's change.
    Whole bumps of one par quote would not: each moves two forward rates by many times its own size, and picks up their
    gamma. The buckets of basis spreads, which that bump holds fixed, add up to `basis_delta`.
    """
    on_curves, on_surfaces = curve_rows(data), volatility_buckets(data)
    outright, spreads, vols = np.zeros((3, len(data.quotes)))
    for curve in data.curves:
        outright[curve.rows], spreads[curve.rows] = curve.moves, curve.is_basis
    rates, basis = sizes.rate * outright + (sizes.basis or 0.0) * spreads, (sizes.basis or sizes.rate) * spreads
    for row in (row for rows in on_surfaces.values() for row in rows):
        vols[row] = sizes.normal_vol if data.quotes[row].is_normal else sizes.black_vol
    bumps: list[Bump] = []
    columns = []
    for bump in _plain_bumps(risks, sizes, data, rates, basis, vols):
        weights = (
            [(sizes.rate / sizes.gamma) ** 2] * 2 if bump.name == "gamma" else [0.5, -0.5] if sizes.central else [1.0]
        )
        columns.append(Column(bump.name, "", tuple(enumerate(weights, len(bumps) + 1))))
        bumps += [bump, bump.reversed()][: len(weights)]
    ladders = (
        (
            "delta_ladder",
            rates,
            rates + basis * (sizes.basis is None),
            {label: [row] for label, row in on_curves.items()},
        ),
        ("vega_ladder", vols, vols, on_surfaces),
    )
    for risk, parallel, by_quote, buckets in (each for each in ladders if each[0] in risks):
        centre, origin = 0 * parallel, 0
        if not sizes.central:
            centre = parallel / 2
            bumps.append(Bump(risk, centre, parallel is rates))
            origin = len(bumps)
        for label, rows in buckets.items():
            quotes = centre.copy()
            quotes[rows] += _BUCKET * by_quote[rows]
            bumps.append(Bump(label, quotes, parallel is rates, is_bucket=True, origin=origin, ladder=risk))
            columns.append(Column(risk, label, ((len(bumps), 1 / _BUCKET), (origin, -1 / _BUCKET))))
    for risk, whole_bumps in (("corr_ladder", _correlation_buckets), ("fx_delta", _fx_buckets)):
        for label, sides in whole_bumps(sizes, data) if risk in risks else ():
            columns.append(Column(risk, label, tuple(enumerate((weight for _, weight in sides), len(bumps) + 1))))
            bumps += [bump for bump, _ in sides]
    for end in _range_ends(ranges or ParameterRanges(), data) if "parameter_range" in risks else ():
        bumps.append(end)
        columns.append(Column("parameter_moves", end.name, ((len(bumps), 1.0),)))
    return Risks(tuple(bumps), tuple(columns), tuple(_too_small(risks, sizes)))
