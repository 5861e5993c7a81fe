"""Smiles and options on spreads as one table, which a corrected fit takes as it does smiles alone."""

from dataclasses import dataclass, replace

import numpy as np

from riskbatch.market.baskets import Baskets
from riskbatch.models.calibration.options import CalibrationOptions
from riskbatch.models.calibration.smile_options import SmileOptions, blocks
from riskbatch.models.calibration.spread_options import SpreadOptions
from riskbatch.models.contract import Simulator
from riskbatch.numerics.arrays import Floats

_SPREAD_WEIGHT = 20.0  # against 4 for a smile's middle, of which there are many more


def _gains(options: CalibrationOptions) -> Baskets:
    return options.floating.plus(options.annuity.scaled(-options.forwards))


@dataclass(frozen=True)
class Targets(SmileOptions):
    """A spread's row comes after the smiles, and has its one option in every column. Only the first counts."""

    smiles: SmileOptions
    spreads: SpreadOptions | None

    @classmethod
    def of(cls, smiles: SmileOptions, spreads: SpreadOptions | None) -> "Targets":
        if spreads is None:
            return cls(smiles.options, smiles.weights, smiles, None)
        own, columns = smiles.options, np.ones(smiles.weights.shape[1])
        options = replace(
            own,
            times=np.append(own.times, spreads.times),
            forwards=np.append(own.forwards, spreads.means),
            strikes=np.vstack([own.strikes, np.outer(spreads.means + spreads.offsets, columns)]),
            volatilities=np.vstack([own.volatilities, np.outer(spreads.volatilities, columns)]),
        )
        weights = np.outer(_SPREAD_WEIGHT * spreads.weights, np.arange(len(columns)) == 0)
        return cls(options, np.vstack([smiles.weights, weights]), smiles, spreads)

    @property
    def softness(self) -> Floats:
        """Two factors cannot give three rates any correlations, so a spread too must not drag the rest away."""
        return np.vstack(
            [self.smiles.softness, np.full_like(self.weights[len(self.smiles.options) :], 1 / _SPREAD_WEIGHT)]
        )

    @property
    def gains(self) -> Baskets:
        """Each row's rate less its forward, to first order."""
        parts, spreads = [_gains(self.smiles.options)], self.spreads
        if spreads is not None:
            parts.append(_gains(spreads.long).plus(_gains(spreads.short).scaled(-np.ones(len(spreads)))))
        return Baskets.stack(parts)

    def block_values(
        self, model: Simulator, as_of: int, paths: int, stream: int, size: int, shares: Floats | float
    ) -> Floats:
        if (spreads := self.spreads) is None:
            return super().block_values(model, as_of, paths, stream, size, shares)
        baskets, groups, count = (
            self.smiles.baskets(as_of),
            spreads.by_expiry(np.arange(len(spreads))),
            len(self.smiles.options),
        )
        limits = (
            max(int(baskets.dates.max()), int(spreads.expiries.max())),
            max(int(baskets.maturities.max()), int(spreads.ends.max())),
        )
        values, shares = np.empty((-(-paths // size), *self.weights.shape)), (shares + 0 * self.weights)[:count]
        for own, draws in zip(values, blocks(paths, stream, size), strict=True):
            simulated = model.simulate(draws, *limits)
            own[:count] = self.smiles.values_on(simulated, baskets, shares)
            own[count:] = spreads.time_values(simulated, groups)[:, None]
        return values
