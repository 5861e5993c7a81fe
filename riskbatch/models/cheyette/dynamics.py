"""The dynamics are Cheyette's (Hoorens, "On the Cheyette short rate model with stochastic volatility", 4 and 5).

    dx = (y − κ x) dt + η dW,   dy = (η² − 2 κ y) dt,   η = min(σ(t) φ(u) √V, ceiling)

A bond is P(0, T) / P(0, t) × exp(−B x − ½ B² y), with B = (1 − exp(−κ (T − t))) / κ. u is the move in the
short rate or, to first order in x and y, in a swap rate. φ is 1 + skew × u, or (1 + u / level) to the power
skew × level. Both have the slope `skew` at today's rates, so there is no reference rate to choose.
"""

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Self

import numpy as np
from scipy.special import exprel

from riskbatch.errors import PricingError
from riskbatch.market.conventions.dates import iso, years
from riskbatch.models.cheyette.parameters import GridSettings
from riskbatch.models.cheyette.steps import Steps
from riskbatch.models.stochastic_volatility.variance import VarianceProcess
from riskbatch.numerics.arrays import Flags, Floats, Ints, ragged_range
from riskbatch.numerics.increments import Timeline

# φ is held within these. Without a cap, a volatility that grows with the rate makes rates explode.
LOWEST_LOCAL, HIGHEST_LOCAL = 0.02, 4.0
# A power's base is held above this. Nearer 0 a small power is so steep that neighbouring paths part.
LOWEST_BASE = 0.01
_FEWEST_STEPS = 6  # before any expiry


def bond_loadings(mean_reversion: Floats | float, terms: Floats) -> Floats:
    return terms * exprel(-mean_reversion * terms)


@lru_cache(maxsize=256)
def _timeline(
    as_of: int, horizon: int, expiries: tuple[int, ...], extra: tuple[int, ...], steps_per_year: int, motions: int
) -> Timeline:
    early, breaks = as_of + np.array([91, 365, 730]), np.unique([as_of, horizon, *expiries, *extra]).astype(np.int64)
    clear = (np.abs(early[:, None] - breaks).min(axis=1) > 20) & (early < horizon)
    breaks = np.union1d(breaks, early[clear])
    density = steps_per_year * np.array([4, 2, 1, 1])[np.searchsorted(early, (breaks[:-1] + breaks[1:]) / 2)]
    days = np.diff(breaks)
    fewest = _FEWEST_STEPS * days / (breaks[1:] - as_of) * (breaks[1:] <= expiries[-1])
    counts = np.clip(np.round(np.maximum(years(days) * density, fewest)).astype(np.int64), 1, days)
    span, place = ragged_range(counts)
    return Timeline(np.append(breaks[span] + days[span] * place // counts[span], breaks[-1]), motions)


@dataclass(frozen=True)
class LocalRates:
    """Each piece's volatility depends on a local rate, given by its exposures to x and y at the piece's end."""

    to_x: Floats
    to_y: Floats
    is_swap: bool
    levels: Floats | None = None  # today's shifted rates, for CEV

    def after(self, first: int) -> "LocalRates":
        levels = None if self.levels is None else self.levels[first:]
        return LocalRates(self.to_x[first:], self.to_y[first:], self.is_swap, levels)


@dataclass(frozen=True)
class CheyetteDynamics:
    """Piece k of each parameter ends on `expiries[k]`, and the last runs on to the horizon."""

    as_of: int
    horizon: int
    mean_reversion: float
    expiries: Ints
    volatilities: Floats
    skews: Floats
    local: LocalRates
    variance: VarianceProcess | None = None
    vols_of_variance: Floats | None = None
    correlation: float = 0.0
    steps_per_year: int = 8
    grid: GridSettings = GridSettings()  # noqa: RUF009 (it is frozen)
    extra_steps: tuple[int, ...] = ()
    family: bytes = b""  # the same for a calibrated model and its bumps
    ceiling: float = np.inf  # of η
    far_bond: int = 0  # the maturity towards whose measure the paths lean, if it is in the future
    origin: Self | None = None  # the model of an earlier date, whose time steps and nodes this one keeps
    level: int = 0  # of the grid's refinement
    takes_origins_increments: bool = False

    @cached_property
    def timeline(self) -> Timeline:
        """The timeline has the steps that the draws belong to. They are short at first, for short options' smiles."""
        if self.origin is not None:
            return self.origin.timeline
        expiries = tuple(self.expiries.tolist())
        return _timeline(self.as_of, self.horizon, expiries, self.extra_steps, self.steps_per_year, self.motions)

    @property
    def motions(self) -> int:
        return 1 if self.variance is None else 2

    @cached_property
    def step_dates(self) -> Ints:
        """The step dates are the timeline's. If that starts on an earlier day, its first steps shrink to a day each."""
        dates = self.timeline.dates
        return np.maximum(dates, self.as_of + np.arange(len(dates)))

    @property
    def reversions(self) -> tuple[float, ...]:
        """The reversions are the factors', of which there is one."""
        return (float(self.mean_reversion),)

    def shocks(self, middles: Floats, pieces: Ints) -> tuple[Floats, Floats, Floats]:
        """Return, by step, the first shock's volatility and then the `directions` and `local` of `Steps.of`."""
        return self.volatilities[pieces], np.ones((len(pieces), 1, 1)), np.column_stack(self.exposures(middles))

    def steps_on(self, dates: Ints) -> Steps:
        times = years(dates - self.as_of)
        pieces = self.pieces(middles := (times[:-1] + times[1:]) / 2)
        volatilities, directions, local = self.shocks(middles, pieces)
        sizes = volatilities, self.skews[pieces], 0.0 if self.local.levels is None else self.local.levels[pieces]
        far = float(years(self.far_bond - self.as_of))
        return Steps.of(self.reversions, times, far, directions, local, sizes, self.ceiling)

    @cached_property
    def steps(self) -> Steps:
        """The steps are those of the whole timeline, as the kernels read them."""
        return self.steps_on(self.step_dates).in_single()

    @cached_property
    def variance_steps(self) -> tuple[Floats, Floats]:
        """The variance's steps are the timeline's lengths, and ε in each."""
        assert self.vols_of_variance is not None
        times = years(self.step_dates - self.as_of)
        return np.diff(times), self.vols_of_variance[self.pieces((times[:-1] + times[1:]) / 2)]

    def pieces(self, times: Floats) -> Ints:
        return np.minimum(np.searchsorted(years(self.expiries - self.as_of), times), len(self.expiries) - 1)

    def exposures(self, times: Floats) -> tuple[Floats, Floats]:
        """Return `to_x` and `to_y` at these times, such that u = to_x × x + to_y × y."""
        piece = self.pieces(times)
        to_x, to_y = self.local.to_x[piece], self.local.to_y[piece]
        if not self.local.is_swap:
            return to_x, to_y
        wait = np.maximum(years(self.expiries[piece] - self.as_of) - times, 0.0)
        decay = np.exp(-self.mean_reversion * wait)
        return decay * to_x, decay * (decay * to_y + bond_loadings(self.mean_reversion, wait) * to_x)

    def local_factor(self, piece: Ints | int, moves: Floats, more_skew: float = 0.0) -> Floats:
        """Return the local volatility factor φ for these moves u."""
        skew = self.skews[piece] + more_skew
        if self.local.levels is None:
            return np.clip(1 + skew * moves, LOWEST_LOCAL, HIGHEST_LOCAL)
        level = self.local.levels[piece]
        return np.clip(np.maximum(1 + moves / level, LOWEST_BASE) ** (skew * level), LOWEST_LOCAL, HIGHEST_LOCAL)

    def variance_differs(self, other: "CheyetteDynamics") -> Flags:
        """Return, by piece, whether the other model has a different variance process, ε or correlation."""
        if self.variance is None:
            return np.zeros(len(self.expiries), bool)
        is_other = (self.variance, self.correlation) != (other.variance, other.correlation)
        return np.asarray(self.vols_of_variance != other.vols_of_variance) | is_other

    def mean_y(self, times: Floats) -> Floats:
        """Return y at these times if φ and V stay at 1."""
        return self.accumulated(self.volatilities, self.mean_reversion, times)

    def accumulated(self, volatilities: Floats, speed: float, times: Floats) -> Floats:
        """Return the variance of a process that reverts at this speed, with one volatility for each piece."""
        return self.accumulated_at(volatilities**2, 2 * speed, times)

    def accumulated_at(self, rates: Floats, speed: float, times: Floats) -> Floats:
        """Return what has built up at each piece's rate, while it decays at this speed."""
        starts = np.append(0.0, years(self.expiries[:-1] - self.as_of))
        ends = np.minimum(np.append(starts[1:], np.inf), times[:, None])
        lengths = np.maximum(ends - starts, 0.0)
        decays = np.exp(-speed * (times[:, None] - ends))
        return (rates * bond_loadings(speed, lengths) * decays).sum(axis=1)

    def with_earlier_increments(self) -> Self:
        return replace(self, takes_origins_increments=True)

    def check_horizon(self, last_maturity: int) -> None:
        return None  # a bond of any maturity has a formula

    def with_steps(self, dates: Ints) -> Self:
        return replace(self, extra_steps=tuple(dates.tolist()), origin=None)

    def on_later_date(self, as_of: int, origin: Self) -> Self:
        """Return the model on a later date, with the pieces that are left and the time steps of `origin`."""
        first = min(int(np.searchsorted(self.expiries, as_of, side="right")), len(self.expiries) - 1)
        return replace(
            self,
            as_of=as_of,
            expiries=self.expiries[first:],
            volatilities=self.volatilities[first:],
            skews=self.skews[first:],
            vols_of_variance=None if self.vols_of_variance is None else self.vols_of_variance[first:],
            local=self.local.after(first),
            origin=origin,
        )

    def check_last_date(self, last_date: int) -> None:
        if last_date > self.horizon:
            raise PricingError(
                f"the trade looks at {iso(last_date)}, and the model's time steps end on {iso(self.horizon)}"
            )

    def refined(self, level: int) -> Self:
        return replace(self, level=level)
