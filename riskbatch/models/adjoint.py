"""A model implements these interfaces so that a ladder costs one adjoint pass, not a price for each bucket.

The payoff's adjoint gives the derivative of each path's value with respect to each basket that it observed. The model
carries those back to its parameters, and its calibration's Jacobian turns them into a change for each bucket.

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
    """Slopes are the sensitivities of a value that is summed over a block's paths."""

    weights: Floats  # in the weight of each of the baskets' entries
    rungs: Floats  # the change that each bucket makes through the model, with the weights held


class ReversiblePaths(Paths, Protocol):
    def reverse(self, baskets: Baskets, adjoints: Floats) -> Slopes:
        """Run the adjoint pass.

        `adjoints` are the value's derivatives in the result of `observe`, by (basket, path).
        """


class Response(Protocol):
    """A response holds the model in a ladder's unbumped market, and how its calibration moves with each bucket."""

    @property
    def keeps_paths(self) -> bool:
        """This flag is true if the paths are the model's own, so that exercise decisions taken on those still hold."""

    def simulate(self, draws: "Draws", last_date: int, last_maturity: int) -> ReversiblePaths: ...


class ReversibleLattice(Protocol):
    """A reversible lattice offers each operation of a `Lattice` together with its adjoint.

    The adjoint is a pullback: it maps a value's derivatives in the operation's result to those in its argument.
    """

    def taped_value(self, basket: Baskets) -> tuple[Floats, Pullback]:
        """Return the basket's value at each node, and the pullback to the basket's weights."""

    def taped_roll_back(self, values: Floats, start: int, end: int) -> tuple[Floats, Pullback]: ...

    def taped_positive_part(self, values: Floats) -> tuple[Floats, Pullback]: ...

    def taped_step(self, values: Floats) -> tuple[Floats, Pullback]: ...

    def today_slopes(self, values: Floats) -> Floats: ...

    def changes(self) -> Floats:
        """Return the change in value that each bucket makes through the model. Call it after all the pullbacks."""


class LatticeResponse(Response, Protocol):
    """A lattice response is the response of a model that is a `CheckedLattice`."""

    def lattice(self, level: int, last_maturity: int) -> ReversibleLattice: ...

    @property
    def repriced(self) -> Sequence[tuple[Model, Floats]]:
        """These models are repriced, because the lattice has no adjoint for the parameters that they move.

        Each is a small step from the unbumped model, and comes with each bucket's multiple of that step.
        """


class Quoted(NamedTuple):
    """The flags say which kinds of quote a market has."""

    correlations: bool = False
    black_volatilities: bool = False


class Responds(ABC):
    """Settings inherit this class to offer adjoint ladders."""

    def suits(self, quoted: Quoted) -> bool:
        """Return whether the adjoint can be used in a market with these kinds of quote."""
        return True

    @property
    def has_adjoint(self) -> bool:
        return True

    @abstractmethod
    def respond(self, ladder: MarketStack, scope: CalibrationBasket, base: Any, origin: Any) -> Response:
        """Return the calibration's response to each bucket of the ladder.

        The ladder holds the unbumped market (its origin) and then each bucket's bumped market. `base` and `origin` are
        models that `calibrate` returned.
        """


def responds(settings: ModelSettings | None, quoted: Quoted | None = None) -> bool:
    if not (isinstance(settings, Responds) and settings.has_adjoint and Shortcut.ADJOINT in settings.shortcuts):
        return False
    return settings.suits(quoted or Quoted())


class RespondsNearby(ABC):
    """Settings with a `NearbyCalibration` inherit this class to offer adjoint ladders on paths.

    Their lattices and formulas need no adjoint: they take each bucket's model as it is.
    """

    @abstractmethod
    def respond_nearby(self, origin: Any, buckets: Sequence[Any]) -> Response:
        """Return the response for Monte Carlo pricing, given the unbumped model and each bucket's model."""


def responds_nearby(settings: ModelSettings | None) -> bool:
    return isinstance(settings, RespondsNearby) and Shortcut.NEARBY_ADJOINT in settings.shortcuts
