"""Hull-White paths are simulated exactly on a trade's own dates, a block at a time."""

from dataclasses import dataclass

import numpy as np

from riskbatch.market.baskets import Baskets
from riskbatch.market.conventions.dates import years
from riskbatch.models.hull_white import kernels
from riskbatch.models.hull_white.dynamics import HullWhiteDynamics, loading_gap
from riskbatch.models.hull_white.own_dates import increments_on
from riskbatch.numerics.arrays import Floats, Ints
from riskbatch.numerics.draws import Draws


@dataclass(frozen=True)
class HullWhitePaths:
    """Each trade's own dates are its grid. Trades share the draws, and so move together."""

    model: HullWhiteDynamics
    draws: Draws
    bridged_back: int  # the days before today from which the paths are bridged

    def states(self, baskets: Baskets) -> tuple[Floats, Floats, Ints, Floats, Floats]:
        """Return the times from today on, each entry's h, each basket's place among the times, and z and ζ at them."""
        model = self.model
        dates, places = np.unique(np.append(model.as_of, baskets.dates), return_inverse=True)
        variances = model.variance(years(dates - model.as_of))
        z = np.zeros((len(dates), self.draws.size))
        if len(dates) > 1:
            # Bridged in calendar time, not in ζ: a bumped path must have the increments of its base path.
            shocks = increments_on(np.append(model.as_of - self.bridged_back, dates[1:]), self.draws)
            for k, deviation in enumerate(np.sqrt(np.diff(variances))):  # `cumsum` is slow down the rows
                np.add(z[k], deviation * shocks[k], out=z[k + 1])
        # Under the measure of a bond among the trade's payments, the deflators vary least.
        numeraire = years(dates[-1] - model.as_of)
        loadings = loading_gap(model.mean_reversion, numeraire, years(baskets.maturities - model.as_of))
        return years(dates - model.as_of), loadings, places[1:], z, variances

    def observe(self, baskets: Baskets) -> Floats:
        return kernels.basket_paths(baskets.offsets, baskets.weights, *self.states(baskets)[1:])

    def factors(self, dates: Ints) -> list[Floats]:
        return []
