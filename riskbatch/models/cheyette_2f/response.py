"""Each bucket of a ladder moves the two-factor model by a sum of small bumps of its parameters."""

from typing import cast

from riskbatch.market.stack import MarketStack
from riskbatch.models.cheyette.path_response import PathResponse
from riskbatch.models.cheyette_2f.bucket_moves import followed
from riskbatch.models.cheyette_2f.calibration import TwoFactorRecord
from riskbatch.models.cheyette_2f.model import TwoFactor
from riskbatch.models.cheyette_2f.parameters import TwoFactorParameters
from riskbatch.models.contract import CalibrationBasket


def respond(
    settings: TwoFactorParameters, ladder: MarketStack, scope: CalibrationBasket, base: TwoFactor, origin: TwoFactor
) -> PathResponse:
    record = cast(TwoFactorRecord, base.record).followed(settings, ladder.markets[0], scope)
    return PathResponse(origin, *followed(settings, ladder, scope.index, record))
