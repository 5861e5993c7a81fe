"""This contract says what a model offers to the pricers. A model sees markets, rates and bonds, never a product."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from enum import Enum, auto
from typing import TYPE_CHECKING, Any, ClassVar, Literal, Protocol, Self, runtime_checkable

import numpy as np
from pydantic import Field

from riskbatch.market.baskets import Baskets
from riskbatch.market.market import Market
from riskbatch.market.questions import Asking
from riskbatch.market.rates import SingleRates, SpreadRates
from riskbatch.market.stack import MarketStack
from riskbatch.market.volatility.correlations import Pair
from riskbatch.models.units import Rate, Section
from riskbatch.numerics.arrays import Floats, Ints
from riskbatch.remarks import Remark

if TYPE_CHECKING:
    from riskbatch.numerics.draws import Draws


class Ability(Enum):
    FORWARD_RATE_OPTIONS = auto()  # `CouponFormulas` for term and overnight rates
    SWAP_RATE_OPTIONS = auto()  # `CouponFormulas` for swap rates
    QUOTED_SWAPTIONS = auto()  # Europeans off the market's own cube
    BASKET_OPTIONS = auto()  # `BasketOptions`
    NEARBY_MARKETS = auto()  # `NearbyCalibration`, and with basket options `NearbyValues`: quick ladders
    LATTICE = auto()  # `LatticeModel`
    SIMULATION = auto()  # `Simulator`
    CHECKED_LATTICE = auto()  # `CheckedLattice`
    LATER_DATES = auto()  # `calibrate` also takes a `base` from an earlier date, with that date's scope: steady theta

    SPREAD_OPTIONS = auto()  # `SpreadFormulas`, for two swap rates whose correlation the market quotes
    QUICK_FIXINGS = auto()  # its paths are far quicker on rates at their fixings than on forwards before them


class Shortcut(Enum):
    """A shortcut is a quicker way to what `calibrate` gives. Its value names the settings' method for it."""

    WARM_START = "calibrate_from"  # `StartsFromBase`
    ADJOINT = "respond"  # `Responds`
    STACKS = "calibrate_stack"  # `StackCalibration`
    NEARBY_MARKETS = "calibrate_nearby"  # `NearbyCalibration`
    WHOLE_LADDERS = "calibrate_ladder"  # `LadderCalibration`
    NEARBY_ADJOINT = "respond_nearby"  # `RespondsNearby`


@dataclass(frozen=True)
class CalibrationBasket:
    """A calibration basket is all that a calibration may know of a trade. Equal baskets share one calibration.

    Option k expires on `expiries[k]`, into the swap from `starts[k]` to `end`, or of `months` if those are given.
    """

    index: str
    expiries: tuple[int, ...] = ()
    starts: tuple[int, ...] = ()
    end: int = 0
    strike: float | None = None
    on_swaps: bool = True  # whether the optionality is in swap rates, or in each period's own rate
    months: int = 0
    reach: int = field(default=0, compare=False, repr=False)  # where the last rate that it looks at ends
    strike_share: float = 1.0  # of the way from the money to `strike` at which the options lie
    amortises: bool = field(default=False, compare=False, repr=False)  # to under half, so its first options weigh most
    pair: Pair | None = field(default=None, compare=False, repr=False)  # of a spread that a coupon looks at

    def at_the_money(self) -> "CalibrationBasket":
        return replace(self, strike=None, strike_share=1.0)


Exposure = CalibrationBasket  # the name that released plug-ins import


@dataclass(frozen=True)
class SpreadFit:
    """A spread fit holds the refusal and the doubts that come from fitting the market's correlations."""

    refusal: str = ""  # why it prices no option on a spread
    doubt: str = ""  # of every other price
    misses: Mapping[Pair, str] = field(default_factory=dict)  # that are doubts of the options on that spread
    any_option: str = ""  # a doubt of every option on a spread
    across_dates: str = ""  # one of those that have a right, a target or a memory


@dataclass(frozen=True)
class Fit:
    """A fit reports the calibration's instruments, in normal volatility, and its parameters as (times, values)."""

    labels: tuple[str, ...]
    expiries: Floats
    tenors: Floats
    strikes: Floats
    market: Floats
    model: Floats
    formula: Floats  # what the model's fast formula gives, where that differs from the model itself
    parameters: dict[str, tuple[Floats, Floats]] = field(default_factory=dict)
    weights: Floats | None = None  # how much each miss counts against the default error limit, if not in full
    spreads: SpreadFit | None = None
    doubt: str = ""  # of every price that rests on it

    def followed_by(self, other: "Fit") -> "Fit":
        """Return this fit with the instruments of `other` appended."""
        names = "expiries", "tenors", "strikes", "market", "model", "formula"
        rows: dict[str, Any] = {name: np.append(getattr(self, name), getattr(other, name)) for name in names}
        weights = [np.ones(len(each.labels)) if each.weights is None else each.weights for each in (self, other)]
        spreads = other.spreads or self.spreads
        return replace(
            self, labels=self.labels + other.labels, weights=np.concatenate(weights), spreads=spreads, **rows
        )


@dataclass(frozen=True)
class CalibrationNoise:
    """Calibration noise is the Monte Carlo error of a calibration on paths. It goes into every error bar."""

    twins: tuple["Model", ...] = ()  # at most three, each a standard error away in its own direction, on the same draws
    risk_share: float = 0.0  # the standard error that following a bump adds to a risk figure, as a share of it


class Model(ABC):
    """A model is the result of a calibration. It is immutable plain data."""

    @abstractmethod
    def fit(self, market: Market) -> Fit | None:
        """Return how well the model matches the market that it was calibrated to, or None if it has no calibration."""

    def noise(self) -> CalibrationNoise:
        """Return the calibration's Monte Carlo error. It is asked of the base model only."""
        return CalibrationNoise()

    def with_earlier_increments(self) -> "Model":
        """Return this later-date model with the earlier date's standard normal increment in every step.

        Exercise decisions are then carried over, and a path that mixed its steps afresh would let them look ahead.
        """
        return self


class ModelSettings(Section, ABC):
    """Settings are a model's entry in a job. Subclass them, and register the subclass under the model's type."""

    abilities: ClassVar[frozenset[Ability]]
    shortcuts: ClassVar[frozenset[Shortcut]] = frozenset()
    # Rough CPU seconds, for the planner: of one calibration, of one path over one year, and of one grid.
    calibration_cost: ClassVar[float] = 0.002
    path_cost: ClassVar[float] = 2e-8
    grid_cost: ClassVar[float] = 1.5e-3

    type: str
    method: Literal["auto", "monte_carlo"] = "auto"
    _reversion_shift: float = 0.0  # to add to a mean reversion that is itself fitted

    def __init_subclass__(cls, **keys: Any) -> None:
        """Infer the shortcuts of a subclass that lists none from the methods that it defines.

        It also inherits its parent's shortcuts, unless it overrides `calibrate`.
        """
        super().__init_subclass__(**keys)
        if "shortcuts" not in vars(cls):
            parent = next(base for base in cls.__bases__ if issubclass(base, ModelSettings))
            own = {each for each in Shortcut if getattr(cls, each.value, None) is not getattr(parent, each.value, None)}
            cls.shortcuts = frozenset(own | (parent.shortcuts if cls.calibrate is parent.calibrate else set()))

    @property
    def error_limit(self) -> float:
        """The error limit is the largest miss of a calibration quote, in normal volatility, that still prices."""
        return float("inf")

    @property
    def unwritten_keys(self) -> set[str]:
        """A copy leaves out these defaults.

        Written out, the error limit would count as the job's own, which is firmer.
        """
        return {"max_calibration_error"} - self.model_fields_set

    @property
    def is_one_factor(self) -> bool:
        """In a one-factor model all rates move together, so an option on a spread between two means nothing."""
        return True

    @property
    def assumed_correlation(self) -> float | None:
        """A one-factor model that prices spread options takes this where the market quotes none, or else refuses."""
        return None

    @property
    def reads_correlations(self) -> bool:
        """A model reads correlations if it takes them from the market's quotes, where there are any."""
        return False

    def assumed_decay(self, is_quoted: bool) -> float | None:
        """Return the correlation decay that the model assumes, or None if the decay is fitted or there is none.

        `is_quoted` says whether the market quotes correlations.
        """
        return None

    def with_unpinned_decay(self, decay: float, is_quoted: bool) -> Self:
        """Return the settings at this correlation decay, which is an end of `parameter_range`.

        They are unchanged if quotes pin the decay, or if the model has none.
        """
        assumed = self.assumed_decay(is_quoted)
        return self if assumed is None or assumed == decay else self.with_decay_shift(decay - assumed)

    @property
    def correlation_note(self) -> Remark:
        """This note goes on an option on a spread, if the model does not read correlations."""
        return "its price hangs on the correlation that the model's settings assume"

    @property
    def prices_stacks(self) -> bool:
        """A model prices stacks if it takes a block of scenarios as arrays.

        It does so off the market's smiles, or as a `StackCalibration`.
        """
        return Shortcut.STACKS in self.shortcuts

    @property
    def takes_nearby_markets(self) -> bool:
        return Ability.NEARBY_MARKETS in self.abilities and Shortcut.NEARBY_MARKETS in self.shortcuts

    @property
    def needs_a_trade(self) -> bool:
        """A model needs a trade if its calibration options come from a trade's dates."""
        return self.scope(CalibrationBasket("", (1,), (1,), 2)).expiries != ()

    @property
    def fits_without_a_trade(self) -> bool:
        """A model fits without a trade if it can be calibrated to an index's whole surface, as a fit history needs."""
        return not self.needs_a_trade

    def scope(self, exposure: CalibrationBasket) -> CalibrationBasket:
        """Return the part of a trade's calibration basket that the calibration depends on."""
        return CalibrationBasket(exposure.index)

    def caveat(self, exposure: CalibrationBasket, has_swaptions: bool, has_caps: bool) -> str | None:
        """Return a note for the result's cell if the price rests on quotes other than those a reader would assume."""
        return None

    def with_decay_shift(self, shift: float) -> Self:
        """Return the settings with the correlation decay shifted, or unchanged if the model has none."""
        return self

    def with_reversion_shift(self, shift: float) -> Self:
        """Return the settings with the rates' mean reversion shifted, or unchanged if the model has none."""
        speed = getattr(self, "mean_reversion", None)
        if isinstance(speed, float):
            return self.model_copy(update={"mean_reversion": speed + shift})
        moved = self.model_copy()
        moved._reversion_shift += 0.0 if speed is None else shift
        return moved

    def with_regime(self, excited: float) -> Self:
        """Return settings whose calibrated model is excited with this probability, or `self` if it has no regimes."""
        return self

    def reads(self, market: Market, scope: CalibrationBasket) -> tuple[list[SingleRates], bool] | None:
        """Return the rates whose smiles a calibration reads, and whether it reads no curve past their ends.

        Ladders skip the quotes that move none of that. None stands for the whole market.
        """
        return None

    @abstractmethod
    def calibrate(self, market: Market, scope: CalibrationBasket, base: Any = None) -> Model:
        """Return the model calibrated to the market, or raise PricingError.

        For a bump, `base` is the unbumped model.
        """


class CalibratedSettings(ModelSettings):
    """A model with these settings is fitted to quotes, and refuses to price on a poor fit."""

    max_calibration_error: Rate = Field(
        25e-4,
        gt=0,
        description="the worst miss, in normal volatility, that prices; left unset, it grows with quotes above 100 bp",
    )

    @property
    def error_limit(self) -> float:
        return self.max_calibration_error


class StartsFromBase(ABC):
    """Settings inherit this class if a scenario's calibration can be warm-started from the base model.

    That calibration must run until it has converged. One that stops early would go further from there, and the smallest
    shock would then show that as a profit or loss.
    """

    @abstractmethod
    def calibrate_from(self, market: Market, scope: CalibrationBasket, start: Any) -> Model:
        """Calibrate in full, trying the parameters of `start` first. The market may be far from that of `start`."""


def starts_from_base(settings: ModelSettings) -> bool:
    return isinstance(settings, StartsFromBase) and Shortcut.WARM_START in settings.shortcuts


class RateDistribution(Protocol):
    """A rate distribution describes a run of rates, each under the forward measure of its payment date."""

    def means(self) -> Floats: ...

    def options(self, strikes: Floats, sign: float) -> Floats:
        """Return the mean of (sign × (rate − strike))⁺."""

    def above(self, strikes: Floats) -> Floats:
        """Return the probability that each rate ends above its strike."""


class CouponFormulas(Protocol):
    def distribution(self, market: Market, rates: SingleRates, pay: Ints) -> RateDistribution: ...


class SpreadFormulas(Protocol):
    def spread_distribution(self, market: Market, rates: SpreadRates, pay: Ints) -> RateDistribution: ...


class BasketOptions(Protocol):
    def option_value(self, baskets: Baskets) -> float:
        """Return the value of the right to take one of the baskets, on its date. The dates ascend."""


class NearbyCalibration(Protocol):
    def calibrate_nearby(
        self, stack: MarketStack, scopes: Sequence[CalibrationBasket], origins: Sequence[Any]
    ) -> Sequence[Mapping[int, Model]]:
        """Return, for each scope, its model in each market that moves it, keyed by the market's place in the stack.

        The markets are tiny bumps of the first one, to which `origins` are calibrated.
        """


class LadderCalibration(Protocol):
    def calibrate_ladder(
        self, stack: MarketStack, scopes: Sequence[CalibrationBasket], bases: Sequence[Any]
    ) -> Sequence[Mapping[int, Model]]:
        """Return what `calibrate_nearby` does, and the first market's model too, from the base market's models."""


class StackCalibration(Protocol):
    def calibrate_stack(self, market: Market, scope: CalibrationBasket) -> Asking[tuple[Model, Fit]]:
        """Calibrate to a market whose curves are a stack. `CouponFormulas` and `StackValues` then keep that axis."""


class StackValues(Protocol):
    def option_values(self, baskets: Baskets) -> Floats:
        """Return `option_value` in each market of the stack, bit for bit."""


class NearbyValues(Protocol):
    def nearby_values(self, baskets: Baskets, rows: Ints, models: Sequence[Any]) -> Floats:
        """Return `option_value` under each model with its row of the weights, to first order about the first model."""


class Lattice(Protocol):
    """A lattice holds values at a state grid's nodes, in money of their date times today's discount factor to it."""

    def value(self, basket: Baskets) -> Floats:
        """Return one basket's value at each node, on the basket's date."""

    def roll_back(self, values: Floats, start: int, end: int) -> Floats:
        """Roll the values back from the date `start` to the date `end`."""

    def positive_part(self, values: Floats) -> Floats:
        """Return max(values, 0), corrected for where the kink lies between nodes."""

    def step(self, values: Floats) -> Floats:
        """Return the share of each node's cell in which the values are positive."""

    def today(self, values: Floats) -> float: ...


@runtime_checkable
class ForwardLattice(Protocol):
    """A lattice that also offers these methods is quicker for callables, and gives the same values."""

    def roll_back_all(self, arrays: list[Floats], start: int, end: int) -> list[Floats]: ...

    def state_prices(self) -> Floats:
        """Return the weight that `today` gives to each node."""

    def roll_forward(self, prices: Floats, start: int, end: int) -> Floats:
        """Carry state prices from `start` on to `end`. This is the transpose of `roll_back`."""


class LatticeModel(Protocol):
    def lattice(self, last_maturity: int) -> Lattice: ...


class CheckedLattice(Protocol):
    def refinement(self, last_maturity: int) -> int:
        """Return the first level, from 0, whose grid reprices what the model knows. Raise PricingError if none does."""

    def refined(self, level: int) -> Model:
        """Return the model on a finer grid. Level −1 is a quick one, good only for the gap between two near models."""


class Paths(Protocol):
    def observe(self, baskets: Baskets) -> Floats:
        """Return the baskets' deflated values, of shape (baskets, paths).

        One call must hold all that a trade looks at. Its result does not depend on other calls.
        """

    def factors(self, dates: Ints) -> list[Floats]:
        """Return the states beyond the curve that an exercise rule should see, each of shape (dates, paths)."""


class Simulator(Protocol):
    def check_horizon(self, last_maturity: int) -> None:
        """Raise PricingError if the model does not reach this date."""

    def with_steps(self, dates: Ints) -> "Simulator":
        """Return the same model with a time step ending on each of these dates, so that paths can branch there."""

    def simulate(self, draws: "Draws", last_date: int, last_maturity: int) -> Paths:
        """Simulate one block of paths. The two limits only save work: they must not change any bit."""
