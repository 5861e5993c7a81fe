"""A cell is one trade under one model, as it is sent to be priced."""

from dataclasses import dataclass

from riskbatch.models.contract import CalibrationBasket
from riskbatch.pricing.methods import Method
from riskbatch.pricing.references import Reference
from riskbatch.products.product import Product


@dataclass(frozen=True)
class Cell:
    trade: int
    product: Product
    method: Method
    scope: CalibrationBasket | None
    cost: float  # in one state, and for Monte Carlo on one path
    references: tuple[Reference, ...] = ()
    earlier: "Cell | None" = None  # for theta: the same trade on the day whose exercise decisions it keeps
    is_premium: bool = False  # it is only the premium of its trade

    @property
    def scopes(self) -> tuple[CalibrationBasket, ...]:
        """The scopes are the baskets of all the calibrations that the cell needs, with its own first."""
        baskets = self.scope, *(each.scope for each in self.references), *(self.earlier.scopes if self.earlier else ())
        return tuple(dict.fromkeys(filter(None, baskets)))

    @property
    def simulated(self) -> bool:
        return self.method is Method.MONTE_CARLO

    @property
    def needs_rule(self) -> bool:
        """Paths need an exercise rule for every right except a European option to enter linear legs."""
        product, exercise = self.product, self.product.exercise
        if exercise is None:
            return False
        return len(exercise.dates) > 1 or exercise.cancels or not product.has_linear_legs
