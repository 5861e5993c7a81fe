"""A shock is what a scenario does to a market and to the models. The shocks of one scenario apply in turn."""

import hashlib
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Annotated, Any, NamedTuple

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from riskbatch.errors import PricingError, suggestion
from riskbatch.market.conventions.dates import years
from riskbatch.market.conventions.indices import canonical_name
from riskbatch.market.curves.discount import Curve
from riskbatch.market.curves.instruments import CurveInstruments
from riskbatch.market.curves.shifts import FLOOR_DAYS, Shift
from riskbatch.market.market_data import MarketData
from riskbatch.market.quotes import SPREAD_OPTION_KINDS, Quote, years_to
from riskbatch.market.suspects.kinds import Suspect
from riskbatch.models.contract import ModelSettings
from riskbatch.models.quoted.implied_correlations import with_implied_correlations
from riskbatch.models.units import Rate, Section, TenorSetting
from riskbatch.numerics.arrays import Floats, Ints
from riskbatch.scenarios.fx_forwards import follow_rates, own_moves, own_side
from riskbatch.scenarios.quote_table import expiry_and_tenor

IN_BP = ("parallel", "twist", "basis_spread", "normal_vol")  # the shocks whose sizes are shown in basis points
BASE = "base"
RateMove = Annotated[Rate, Field(ge=-0.25, le=0.25)]
FxMove = Annotated[Rate, Field(gt=-1, le=4)]
_TWIST_YEARS = (2.0, 10.0)


def _by_currency(given: Any) -> Any:
    names = [str(name).upper() for name in given] if isinstance(given, Mapping) else [""]
    if not all(len(name) == 3 and name.isalpha() for name in names) or len(set(names)) < len(names):
        raise ValueError("give each currency's move against all the others once, as in {EUR: -10%}")
    return dict(zip(names, given.values(), strict=True))


class ZeroRateShock(Section):
    """A move in zero rates at t years: weights on a parallel size, a short one times exp(−t / 4), and a long
    one times 1 − exp(−t / 4). `sizes` has those three for each currency. A `floor` is a rate at once and its
    rise each year, up to 0. No shock takes a rate below it, and one that is already there falls no further."""

    parallel: float = 0.0
    short: float = 0.0
    long: float = 0.0
    sizes: dict[str, tuple[RateMove, RateMove, RateMove]]
    floor: tuple[Annotated[Rate, Field(ge=-0.25, le=0)], Annotated[Rate, Field(ge=0, le=0.25)]] | None = None

    def shift(self, currency: str, curve: Curve) -> Shift:
        parallel, short, long = self.sizes[currency]
        shift = Shift(np.array([self.parallel * parallel + self.long * long, self.short * short - self.long * long]))
        if self.floor is None:
            return shift
        times = years(FLOOR_DAYS)
        rates = -curve.log_discount(curve.dates[0] + FLOOR_DAYS) / times
        least = np.minimum(np.minimum(self.floor[0] + self.floor[1] * times, 0.0) - rates, 0.0)
        floored = np.maximum(least - shift.moves(FLOOR_DAYS), 0.0)
        return replace(shift, floored=floored) if floored.any() else shift


class Shock(Section):
    parallel: RateMove = 0.0
    twist: RateMove = 0.0
    rates: dict[TenorSetting, RateMove] = {}
    zero_rates: ZeroRateShock | None = None
    basis_spread: RateMove = 0.0
    normal_vol: Rate = Field(0.0, ge=-0.05, le=0.05)
    black_vol: Rate = Field(0.0, ge=-2, le=2)
    relative_vol: Rate = Field(0.0, gt=-1, le=5)
    correlation: Rate = Field(0.0, ge=-2, le=2)
    fx: Annotated[dict[str, FxMove], BeforeValidator(_by_currency)] = {}  # each currency's, against all others
    currency: str | None = None
    index: str | None = None
    expiries: tuple[TenorSetting, TenorSetting] | None = None
    tenors: tuple[TenorSetting, TenorSetting] | None = None
    correlation_decay: Rate = Field(0.0, ge=-5, le=5)
    excited: Rate | None = Field(None, ge=0, le=1)
    models: dict[str, dict[str, Any]] = {}
    days: int = Field(0, ge=0, le=36500)

    @model_validator(mode="after")
    def _filters_have_something_to_filter(self) -> "Shock":
        moves_vols = {"normal_vol", "black_vol", "relative_vol"} & self.model_fields_set
        if (self.tenors or (self.expiries and "correlation" not in self.model_fields_set)) and not moves_vols:
            raise ValueError("expiries and tenors pick volatilities, and this shock moves none")
        if (self.currency or self.index) and {"correlation_decay", "excited", "models", "days"} & self.model_fields_set:
            raise ValueError("currency and index pick quotes; put a shock to the models or the date in its own entry")
        if (self.currency or self.index) and self.fx:
            raise ValueError("fx names its own currencies; put it in its own entry")
        return self

    def spot_factor(self, pair: str) -> float:
        return (1 + self.fx.get(pair[:3], 0.0)) / (1 + self.fx.get(pair[3:], 0.0))

    def picks(self, data: MarketData, index: str) -> bool:
        in_currency = self.currency is None or self.currency.upper() == data.currency_of(index)
        return in_currency and (self.index is None or canonical_name(self.index) == index)

    def _rate_moves(self, times: Floats) -> Floats:
        moves = self.parallel + self.twist * np.interp(times, _TWIST_YEARS, (-0.5, 0.5))
        knots = sorted((tenor.years, move) for tenor, move in self.rates.items())
        return moves + np.interp(times, [time for time, _ in knots], [move for _, move in knots]) if knots else moves

    def _picked_curves(self, data: MarketData) -> list[CurveInstruments]:
        return [layout for layout in data.curves if any(self.picks(data, name) for name in layout.names)]

    def _with_zero_rates(self, data: MarketData, shock: ZeroRateShock) -> MarketData:
        """Return the market with the shock's shape added to its curves, and with the quotes that those then imply."""
        if not (picked := self._picked_curves(data)):
            return data
        if missing := sorted({data.currency_of(layout.name) for layout in picked} - shock.sizes.keys()):
            raise PricingError(f"the scenario has no shock sizes for {missing[0]}")
        curves, shapes = data.solved_curves(), dict[str, Shift]()
        for layout in (each for each in picked if each.name in curves.solved):
            shapes[layout.name] = shock.shift(data.currency_of(layout.name), curves.projection(layout.name))
        for layout in (each for each in data.curves if each.cross and each.name in curves.solved):
            # It moves as its own currency's curve does, so that the basis is held where only that has a floor.
            if (own := own_side(data, layout)) != layout.name:
                shapes = {name: x for name, x in (shapes | {layout.name: shapes.get(own)}).items() if x is not None}
        shifts = dict(data.curve_settings.shifts)
        shapes = {name: x for name, x in shapes.items() if not curves.solved[name].times}  # it moves with its parts
        for name, shape in shapes.items():
            # A spread has already moved with the curve that it is over.
            shifts[name] = shape.plus(shapes.get(curves.solved[name].spread_over), -1.0).plus(shifts.get(name))
        shifted, values = data.with_shifts(shifts), data.values.copy()
        by_name = shifted.curve_by_name
        solved = {name: replace(curve, shift=by_name[name].blank.shift) for name, curve in curves.solved.items()}
        for layout in (each for each in data.curves if each.name in curves.solved):
            values[layout.rows] += layout.implied(replace(curves, solved=solved)) - layout.implied(curves)
        return replace(shifted, values=values)

    def _is_within(self, quote: Quote, as_of: int) -> bool:
        ranges = zip((self.expiries, self.tenors), expiry_and_tenor(quote, as_of), strict=True)
        return all(ends is None or ends[0].years - 0.01 <= time <= ends[1].years + 0.01 for ends, time in ranges)

    def _volatility_rows(self, data: MarketData) -> Iterator[Ints]:
        """Yield the rows that the shock picks, surface by surface, since a surface is all normal or all Black."""
        for index, rows in [
            (name, each.rows) for by_index in (data.swaptions, data.caps) for name, each in by_index.items()
        ]:
            picked = np.unique(rows)
            if self.expiries or self.tenors:
                picked = picked[[self._is_within(data.quotes[row], data.as_of) for row in picked]]
            if len(picked) and self.picks(data, index):
                yield picked

    def applied_to(self, data: MarketData) -> MarketData:
        data = data if self.zero_rates is None else self._with_zero_rates(data, self.zero_rates)
        values = data.values.copy()
        is_uniform = self.currency is None and self.index is None  # so that no gap between currencies moves
        for layout in (chosen := data.curves if is_uniform else self._picked_curves(data)):
            if (moves := layout.moves if is_uniform else own_moves(layout)).any():
                values[layout.rows] += moves * self._rate_moves(years(layout.nodes - data.as_of))
            if self.basis_spread:
                values[layout.rows[layout.is_basis]] += self.basis_spread
        if not is_uniform and (crossed := [layout for layout in data.curves if layout.cross]):
            picked = {layout.name for layout in chosen}
            for layout in crossed:
                follow_rates(data, layout, values, lambda name, times: (name in picked) * self._rate_moves(times))
        if self.fx:
            values[data.spot_rows] *= [self.spot_factor(pair) for pair in data.links.deliveries]
        if self.normal_vol or self.black_vol or self.relative_vol:
            for rows in self._volatility_rows(data):
                values[rows] *= 1 + self.relative_vol
                values[rows] += self.normal_vol if data.quotes[rows[0]].is_normal else self.black_vol
        for row in data.spread_rows.tolist() if self.correlation else ():
            quote, (first, last) = data.quotes[row], [end.years for end in self.expiries or ()] or (0, np.inf)
            if self.picks(data, quote.index) and first - 0.01 <= years_to(quote.expiry, data.as_of) <= last + 0.01:
                values[row] += self.correlation * (abs(values[row]) <= 1)
        return data.with_values(values)


def _merged(settings: dict[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    return settings | {
        key: _merged(settings[key], value)
        if isinstance(value, Mapping) and isinstance(settings.get(key), dict)
        else value
        for key, value in changes.items()
    }


class DayMoves(NamedTuple):
    """A day of a history multiplies each quote, and then adds to it. The last entries leave a quote as it is."""

    places: Mapping[str, int]  # by label; all the days share it
    factors: Floats
    changes: Floats

    def applied_to(self, data: MarketData) -> MarketData:
        """Return the market after the day's moves. Spread options whose quotes move imply their correlations afresh."""
        places = np.array([self.places.get(label, -1) for label in data.labels])
        values = data.values * self.factors[places] + self.changes[places]
        rows = [row for row in data.spread_rows.tolist() if data.quotes[row].kind in SPREAD_OPTION_KINDS]
        if not rows or np.array_equal(values[rows], data.values[rows]):
            return data.with_values(values)
        values[rows] = [data.quotes[row].value for row in rows] * self.factors[places[rows]] + self.changes[
            places[rows]
        ]
        return with_implied_correlations(replace(data, values=values))


@dataclass(frozen=True)
class Scenario:
    name: str
    shocks: tuple[Shock, ...] = ()
    sweep: str = ""
    axes: Mapping[str, float] = field(default_factory=dict)  # its place in a grid
    moves: DayMoves | None = None
    suspects: Mapping[str, tuple[Suspect, ...]] = field(default_factory=dict)  # among those moves, by market

    @property
    def days(self) -> int:
        return sum(shock.days for shock in self.shocks)

    @property
    def to_models(self) -> str:
        """This key is equal for two scenarios that make the same changes to the models."""
        changes = ((shock.models, shock.correlation_decay, shock.excited) for shock in self.shocks)
        return repr([change for change in changes if change != ({}, 0.0, None)])

    def spot_factor(self, pair: str) -> float:
        """Return what the scenario multiplies a quoted FX spot by."""
        moves = self.moves
        factor = 1.0 if moves is None else float(moves.factors[moves.places.get(f"{pair} fx_spot", -1)])
        return math.prod((shock.spot_factor(pair) for shock in self.shocks if shock.fx), start=factor)

    def market(self, data: MarketData) -> MarketData:
        before = data
        if self.moves is not None:
            data, suspects = self.moves.applied_to(data), self.suspects.get(data.key.name)
            data = replace(data, suspects=before.suspects + suspects) if suspects else data
            # A history's volatilities were quoted on that day's curves, so they already hold the move along the smile.
            before = data if (data.values != before.values)[before.volatility_rows].any() else before
        for shock in self.shocks:
            data = shock.applied_to(data)
        return data.shocked_from(before)

    def check_names(self, models: Mapping[str, ModelSettings]) -> None:
        known = {*models, *(settings.type for settings in models.values())}
        for name in (name for shock in self.shocks for name in shock.models if name not in known):
            raise ValueError(f"the job has no model or type '{name}'{suggestion(name, known)}")

    def with_settings(self, name: str, settings: ModelSettings) -> ModelSettings:
        """Return a model's settings with only the shocks' `models` changes. Raise pydantic's error for bad ones."""
        for changes in (
            each for shock in self.shocks for key, each in shock.models.items() if key in (name, settings.type)
        ):
            settings = type(settings).model_validate(
                _merged(settings.model_dump(exclude=settings.unwritten_keys), changes)
            )
        return settings

    def model(self, name: str, settings: ModelSettings) -> ModelSettings:
        """Return a model's settings under all the shocks. Raise ValueError if the model cannot take them."""
        settings = self.with_settings(name, settings)
        for shock in self.shocks:
            settings = settings.with_decay_shift(shock.correlation_decay) if shock.correlation_decay else settings
            settings = settings if shock.excited is None else settings.with_regime(shock.excited)
        return settings


def digest(scenarios: Sequence[Scenario]) -> str:
    """Return a hash of all that decides the scenarios' numbers, given the market."""
    hasher = hashlib.sha256()
    for scenario in scenarios:
        hasher.update(
            repr(
                (
                    scenario.name,
                    scenario.sweep,
                    dict(scenario.axes),
                    [shock.model_dump_json(exclude_defaults=True) for shock in scenario.shocks],
                )
            ).encode()
        )
        hasher.update(
            b"" if scenario.moves is None else scenario.moves.factors.tobytes() + scenario.moves.changes.tobytes()
        )
    return hasher.hexdigest()
