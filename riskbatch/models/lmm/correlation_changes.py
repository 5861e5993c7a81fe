"""Each bucket of a ladder moves a correlation that is fitted to the market's, and the scalings that go with it.

Both move so that the swaptions keep the prices of the reference fit, and the spreads follow `market`. A value's slopes
in the correlation come from mixing the rates' moves by the symmetric matrix A with A ρ + ρ A = δρ. Of all the mixes
that give δρ, that moves the paths least, and it exists at reduced rank too.
"""

from dataclasses import dataclass, field, replace
from typing import ClassVar, cast

import numpy as np
from scipy import sparse

from riskbatch.market.stack import MarketStack
from riskbatch.market.volatility.correlations import Correlations
from riskbatch.models.calibration.nearby_options import at_the_money_values
from riskbatch.models.calibration.options import CalibrationOptions
from riskbatch.models.lmm.cell_changes import CellChanges
from riskbatch.models.lmm.correlation_fit import CorrelationFit, spread_options
from riskbatch.models.lmm.holding import NUDGE, Held, Holding
from riskbatch.models.lmm.model import Lmm
from riskbatch.models.lmm.reverse import SpanSlopes
from riskbatch.models.lmm.strip import Strip
from riskbatch.numerics.arrays import Floats, Ints

_LEAST_VARIANCE = 1e-5  # of a direction among the rates; below this the model does not move in it
_BUCKET_TOLERANCE = 3e-3  # of a correlation's bucket, which moves a logit by about 0.2


def _quoted_changes(fit: CorrelationFit[Lmm], ladder: MarketStack) -> Floats:
    """Return the relative changes in `market`'s spread volatilities, by (bucket, option). Most buckets move none."""
    both = (each.rates for each in (fit.options.long, fit.options.short))
    legs = [at_the_money_values(ladder, rates, rates.forwards(ladder.curves)) for rates in both]
    found: dict[tuple[int, bytes], Floats] = {}
    volatilities = []
    for market, row, *values in zip(ladder.markets, ladder.rows, *legs, strict=True):
        quoted = cast(Correlations, market.correlations(fit.reference.strip.index))
        if (key := (row, np.concatenate([quoted.values, *values]).tobytes())) not in found:
            found[key] = spread_options(market, fit.reference, fit.solution.reach).volatilities
        volatilities.append(found[key])
    return np.asarray(np.divide(volatilities[1:], volatilities[0]) - 1)


def _exposure_changes(
    options: CalibrationOptions, exposures: Floats, ladder: MarketStack, strips: list[Strip]
) -> Floats:
    """Return the exposures' changes by (curves, option, rate). `exposures` are the origin's, in any unit by option."""
    gains = strips[ladder.rows[0]].gains(*options.rates.ratio(ladder.curves))
    own = np.array([strip.exposures_of(replace(gains, weights=gains.weights[n]))[0] for n, strip in enumerate(strips)])
    first = own[ladder.rows[0]]
    return np.asarray((own - first) * (exposures.sum(axis=1) / first.sum(axis=1))[:, None])


def _curve_gaps(
    fit: CorrelationFit[Lmm], model: Lmm, held: CellChanges, ladder: MarketStack, strips: list[Strip]
) -> Floats:
    """Return what each curve bucket adds to each option's log deviation, by (bucket, option).

    For a swaption, only the excess over what it adds in the reference model counts.
    """
    holding, count = fit.holding, fit.holding.count
    legs = zip((fit.options.long, fit.options.short), fit.legs, strict=True)
    moves = np.subtract(*(_exposure_changes(*each, ladder, strips) for each in legs))
    if holding.swaptions is not None:
        own = _exposure_changes(holding.swaptions.options, holding.frozen.exposures[:count], ladder, strips)
        moves = np.concatenate([own, moves], axis=1)

    def changes(at: Lmm) -> Floats:
        frozen, table = replace(holding.frozen, correlation=at.correlation), holding.table(at)
        cells = frozen.cell_slopes(table)
        by_rate = (cells @ sparse.vstack([sparse.eye_array(table.shape[1])] * len(table))).toarray()
        by_exposure = np.divide(by_rate, frozen.exposures, out=np.zeros_like(by_rate), where=frozen.exposures != 0)
        found = np.einsum("rni,ni->rn", moves, by_exposure)[ladder.rows[1:]]
        found += held.numbers @ held.basis.of_options(cells).T
        return np.asarray(found + held.gaps @ by_rate.T if held.scales_each_rate else found)

    gaps = changes(model)
    gaps[:, :count] -= changes(fit.reference)[:, :count]
    return gaps


def _volatility_gaps(holding: Holding[Lmm], model: Lmm, held: CellChanges) -> Floats:
    """Return the gaps of `_curve_gaps` for vega buckets, which move the swaptions alike in both models."""
    table = holding.table(model)
    cells = replace(holding.frozen, correlation=model.correlation).cell_slopes(table)[holding.count :].toarray()
    gaps = np.transpose([held.through(each.reshape(table.shape)) for each in cells])
    return np.pad(gaps, ((0, 0), (holding.count, 0)))


def _refitted(fit: CorrelationFit[Lmm], start: Held, logs: Floats, quoted: Floats) -> tuple[Floats, Floats]:
    """Return each correlation bucket's change in the optimiser's numbers, and its relative change in each deviation.

    The whole bump is fitted, since it moves a forward correlation too far for one Jacobian.
    """
    holding, wanted = fit.holding, fit.wanted
    moves, changes = np.zeros((len(quoted), len(start.numbers))), np.zeros((len(quoted), len(logs)))
    for n in np.flatnonzero(np.abs(quoted[:, [not node.is_wing for node in fit.options.nodes]]).any(axis=1)):
        numbers = holding.solve(
            wanted + np.pad(np.log1p(quoted[n]), (holding.count, 0)), start, _BUCKET_TOLERANCE
        ).numbers
        moves[n], changes[n] = numbers - start.numbers, np.expm1(holding.logs(holding.model(numbers)) - logs)
    return moves, changes


@dataclass(frozen=True)
class CorrelationChanges:
    held: CellChanges  # at the origin's correlation and scalings
    matrices: Floats  # by (kind, piece, rate, rate): the slopes of ρ in the logits
    cell_weights: sparse.csr_array  # by (cell, scaling)
    logits: Floats  # by (bucket, kind and piece)
    scalings: Floats  # by (bucket, scaling)
    moves_correlations: ClassVar[bool] = True
    _axes: dict[tuple[int, int, int], tuple[Floats, Floats]] = field(default_factory=dict, init=False)

    @classmethod
    def of(
        cls, ladder: MarketStack, strips: list[Strip], fit: CorrelationFit[Lmm], origin: Lmm, smooth: CellChanges
    ) -> "CorrelationChanges":
        """Build the changes from `smooth`, which is what the buckets do to the fit's reference model."""
        holding, start = fit.holding, cast(Held, fit.solution.held)
        model, table = holding.model(start.numbers), holding.table(origin)
        pieces = origin.correlation.pieces(smooth.grid.steps[:-1])
        held = replace(smooth, loadings=table[..., None], correlations=origin.correlation.matrices(), pieces=pieces)
        if held.projection is not None and holding.swaptions is not None:
            jacobian = replace(holding.frozen, correlation=origin.correlation).cell_slopes(table)
            held = held.repricing(jacobian[: holding.swaptions.quoted])
        (logs, slopes), quoted = holding.logs_and_slopes(start.numbers), _quoted_changes(fit, ladder)
        if ladder.moves == "correlations":
            # A value is taken as linear in the numbers, so they are set for the options to be right when taken so.
            moves, changes = _refitted(fit, start, logs, quoted)
            moves += (changes - moves @ slopes.T) @ holding.response(start, slopes).T
        else:
            is_curve = ladder.moves == "curves"
            gaps = _curve_gaps(fit, model, held, ladder, strips) if is_curve else _volatility_gaps(holding, model, held)
            gaps[:, holding.count :] -= quoted
            moves = -gaps @ holding.response(start, slopes, logs - fit.wanted).T
        matrices = (
            np.array([each.matrices() for each in holding.turned(start.numbers)]) - model.correlation.matrices()
        ) / NUDGE
        return cls(held, matrices.astype(np.float32), holding.cell_weights, *holding.unpacked(moves))

    def _through_correlations(self, dates: Ints, mixes: Floats) -> Floats:
        """Return a value's sensitivities to the correlation's logits."""
        grid, last = self.held.grid, mixes.shape[1]
        firsts = np.minimum(np.searchsorted(grid.dates, dates[1:], side="right"), last) - 1
        steps = np.searchsorted(grid.steps, (dates[:-1] + dates[1:]) / 2) - 1
        volatilities, pieces = (
            np.maximum(self.held.loadings[steps, :last, 0], 1e-100),
            cast(Ints, self.held.pieces)[steps],
        )
        mixes, slopes = mixes * volatilities[:, :, None] / volatilities[:, None, :], np.zeros(self.matrices.shape[:2])
        for piece, first in sorted(set(zip(pieces.tolist(), firsts.tolist(), strict=True))):
            live = slice(first, last)
            if (piece, first, last) not in self._axes:
                self._axes[piece, first, last] = np.linalg.eigh(self.held.correlations[piece, live, live])
            variances, axes = self._axes[piece, first, last]
            turned = axes.T @ mixes[(firsts == first) & (pieces == piece), live, live].sum(axis=0) @ axes
            sums = variances[:, None] + variances
            by_entry = axes @ (turned / np.where(sums > _LEAST_VARIANCE, sums, np.inf)) @ axes.T
            slopes[:, piece] += np.einsum("qij,ij->q", self.matrices[:, piece, live, live], by_entry)
        return slopes.ravel()

    def __call__(self, slopes: SpanSlopes) -> Floats:
        assert slopes.mixes is not None
        cells = self.held.cells(slopes)
        fitted = self.logits @ self._through_correlations(*slopes.mixes) + self.scalings @ (
            cells.ravel() @ self.cell_weights
        )
        return np.asarray(self.held.with_logits(cells, slopes.logits) + fitted)
