"""Smiles and options on spreads form one table here, which a corrected fit takes as it does smiles alone."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from riskbatch.market.baskets import Baskets
from riskbatch.models.calibration.options import CalibrationOptions
from riskbatch.models.calibration.smile_options import SmileOptions
from riskbatch.models.calibration.spread_options import SpreadOptions
from riskbatch.models.contract import Paths
from riskbatch.numerics.arrays import Floats, Ints

_SPREAD_WEIGHT = 20.0  # against 4 for a smile's middle


def _gains(options: CalibrationOptions) -> Baskets:
    return options.floating.plus(options.annuity.scaled(-options.forwards))


@dataclass(frozen=True)
class TwoFactorTargets(SmileOptions):
    """A spread's row comes after the smiles, and has its one option in every column. Only the first counts."""

    smiles: SmileOptions
    spreads: SpreadOptions | None

    @classmethod
    def of(cls, smiles: SmileOptions, spreads: SpreadOptions | None) -> "TwoFactorTargets":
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

    @cached_property
    def softness(self) -> Floats:
        """A spread's miss is softened too: two factors cannot fit every correlation, and it must not drag the rest."""
        return np.vstack(
            [self.smiles.softness, np.full_like(self.weights[len(self.smiles.options) :], 1 / _SPREAD_WEIGHT)]
        )

    @cached_property
    def gains(self) -> Baskets:
        """The gains are each row's rate less its forward, to first order."""
        parts, spreads = [_gains(self.smiles.options)], self.spreads
        if spreads is not None:
            parts.append(_gains(spreads.long).plus(_gains(spreads.short).scaled(-np.ones(len(spreads)))))
        return Baskets.stack(parts)

    def widened(self, share: float) -> "TwoFactorTargets":
        return replace(TwoFactorTargets.of(self.smiles.widened(share), self.spreads), weights=self.weights)

    def values_on(self, blocks: Iterable[Paths], baskets: Baskets, shares: Floats | float) -> Floats:
        means, spreads, count = [], [], len(self.smiles.options)
        for paths in blocks:
            means.append(self.smiles.calls_and_puts(paths, baskets))
            spreads.append(np.empty(0) if self.spreads is None else self.spreads.time_values(paths, self._by_expiry))
        values = np.empty((len(means), *self.weights.shape))
        values[:, :count] = self.smiles.hedged(np.array(means), (shares + 0 * self.weights)[:count])
        values[:, count:] = np.array(spreads)[..., None]
        return values

    def baskets(self, as_of: int) -> Baskets:
        """Return the smiles' baskets. A spread's two rates are among them, so the same paths serve it too."""
        return self.smiles.baskets(as_of)

    @cached_property
    def _by_expiry(self) -> list[tuple[Ints, Baskets]]:
        return [] if self.spreads is None else self.spreads.by_expiry(np.arange(len(self.spreads)))
