"""What a model adds to its contract so that a ladder on its paths costs one reverse pass, not a price for each bucket.

The payoff's reverse step gives the slope of each path's value in each basket that it saw. The model carries those back
to its parameters, and its calibration's Jacobian turns them into a change for each bucket.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol

from riskbatch.market.baskets import Baskets
from riskbatch.market.stack import MarketStack
from riskbatch.models.contract import CalibrationBasket, Model, ModelSettings, Paths, Shortcut
from riskbatch.numerics.arrays import Floats

if TYPE_CHECKING:
    from riskbatch.numerics.draws import Draws

Pullback = Callable[[Floats], Floats]


class Slopes(NamedTuple):
    """Of a value summed over a block's paths."""

    weights: Floats  # in the weight of each of the baskets' entries
    rungs: Floats  # the change that each bucket makes through the model, with the weights held


class ReversiblePaths(Paths, Protocol):
    def reverse(self, baskets: Baskets, adjoints: Floats) -> Slopes:
        """`adjoints` are the slopes of the value in what `observe` gave, by (basket, path)."""


class Response(Protocol):
    """A model at a ladder's origin, and how its calibration answers each bucket."""

    @property
    def keeps_paths(self) -> bool:
        """Whether its paths are the model's own, so that the decisions taken on those hold for them."""

    def simulate(self, draws: "Draws", last_date: int, last_maturity: int) -> ReversiblePaths: ...


class ReversibleLattice(Protocol):
    """Each operation of a `Lattice`, with what takes a value's slopes in its result back to those in its argument."""

    def taped_value(self, basket: Baskets) -> tuple[Floats, Pullback]:
        """Back to the weights."""

    def taped_roll_back(self, values: Floats, start: int, end: int) -> tuple[Floats, Pullback]: ...

    def taped_positive_part(self, values: Floats) -> tuple[Floats, Pullback]: ...

    def taped_step(self, values: Floats) -> tuple[Floats, Pullback]: ...

    def today_slopes(self, values: Floats) -> Floats: ...

    def changes(self) -> Floats:
        """What each bucket changes through the model, once all the slopes have been taken back."""


class LatticeResponse(Response, Protocol):
    """That of a model with a `CheckedLattice`."""

    def lattice(self, level: int, last_maturity: int) -> ReversibleLattice: ...

    @property
    def repriced(self) -> Sequence[tuple[Model, Floats]]:
        """Models a small step from the origin, in what its grid has no slope in; with each bucket's multiple of it."""


class Quoted(NamedTuple):
    """What kinds of quote a market has."""

    correlations: bool = False
    black_volatilities: bool = False


class Responds(ABC):
    """For settings."""

    def suits(self, quoted: Quoted) -> bool:
        """Whether its adjoint serves in such a market."""
        return True

    @property
    def has_adjoint(self) -> bool:
        return True

    @abstractmethod
    def respond(self, ladder: MarketStack, scope: CalibrationBasket, base: Any, origin: Any) -> Response:
        """The ladder's markets are the origin's, and then each bucket's. The two models are those of `calibrate`."""


def responds(settings: ModelSettings | None, quoted: Quoted | None = None) -> bool:
    if not (isinstance(settings, Responds) and settings.has_adjoint and Shortcut.ADJOINT in settings.shortcuts):
        return False
    return settings.suits(quoted or Quoted())


class RespondsNearby(ABC):
    """For settings with a `NearbyCalibration`, whose grids and formulas take each bucket's model as it is."""

    @abstractmethod
    def respond_nearby(self, origin: Any, buckets: Sequence[Any]) -> Response:
        """For paths."""


def responds_nearby(settings: ModelSettings | None) -> bool:
    return isinstance(settings, RespondsNearby) and Shortcut.NEARBY_ADJOINT in settings.shortcuts
