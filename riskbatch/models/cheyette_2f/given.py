"""This module builds a two-factor model from the parameters that the job gives."""

from dataclasses import replace

from riskbatch.market.market import Market
from riskbatch.models.cheyette.dynamics import LocalRates
from riskbatch.models.cheyette.given import CEILING, by_piece, far_bond, piece_ends
from riskbatch.models.cheyette_2f.model import TwoFactor
from riskbatch.models.cheyette_2f.parameters import TwoFactorParameters
from riskbatch.models.contract import CalibrationBasket
from riskbatch.models.stochastic_volatility.variance import MeanRevertingVariance
from riskbatch.numerics.arrays import Ints


def blank_model(settings: TwoFactorParameters, as_of: int, ends: Ints, horizon: int, last_maturity: int) -> TwoFactor:
    """Return a model with the parameters that the job gives, and 0 for the rest."""
    first, second, correlations, skews, epsilons = (
        by_piece(each or 0.0, as_of, ends)
        for each in (
            settings.volatility,
            settings.second_volatility,
            settings.factor_correlation,
            settings.skew,
            settings.vol_of_variance,
        )
    )
    speeds = [
        each if isinstance(each, float) else 0.0 for each in (settings.mean_reversion, settings.second_mean_reversion)
    ]
    is_stochastic = settings.vol_of_variance != 0
    return TwoFactor(
        as_of,
        max(horizon + 31, int(ends[-1])),
        speeds[0],
        ends,
        first,
        skews,
        LocalRates(0 * first, 0 * first, False),
        variance=MeanRevertingVariance(settings.variance_reversion) if is_stochastic else None,
        vols_of_variance=epsilons if is_stochastic else None,
        steps_per_year=settings.steps_per_year,
        far_bond=far_bond(as_of, last_maturity),
        second_mean_reversion=speeds[1],
        second_volatilities=second,
        factor_correlations=correlations,
        local_tenor=settings.local_tenor.years,
    )


def given_model(
    settings: TwoFactorParameters, market: Market, scope: CalibrationBasket, base: TwoFactor | None
) -> TwoFactor:
    as_of, names = (
        base.as_of if base else market.as_of,
        ("volatility", "second_volatility", "factor_correlation", "skew", "vol_of_variance"),
    )
    model = blank_model(
        settings, as_of, piece_ends(as_of, *(getattr(settings, name) for name in names)), scope.end, scope.end
    )
    model = replace(model, ceiling=settings.volatility_ceiling or CEILING * float(model.directions.volatilities.max()))
    return model if base is None or market.as_of == as_of else model.on_later_date(market.as_of, base)
