"""The `market` model reads each rate's distribution off its smile, and each spread's off two of those."""

from dataclasses import dataclass

import numpy as np

from riskbatch.errors import PricingError
from riskbatch.market.market import Market
from riskbatch.market.rates import ForwardRates, SingleRates, SpreadRates, SwapRates, paid_naturally
from riskbatch.market.volatility.correlations import Pair
from riskbatch.market.volatility.smiles import Smiles
from riskbatch.models.contract import Model
from riskbatch.models.quoted.annuity_map import annuity_map
from riskbatch.models.quoted.copula import Copula, NormalCopula, SpreadLaw
from riskbatch.models.quoted.replication import Replication
from riskbatch.numerics.arrays import Ints


@dataclass(frozen=True)
class QuotedModel(Model):
    mean_reversion: float
    call_spread: float
    reach: float  # at-the-money deviations over which options are held
    has_spread_smiles: bool = True
    has_timing_smiles: bool = True
    unquoted_correlation: float | None = None

    def fit(self, market: Market) -> None:
        return None

    def distribution(self, market: Market, rates: SingleRates, pay: Ints) -> Replication:
        smiles = market.smiles(rates)
        if not len(pay) or (isinstance(rates, ForwardRates) and paid_naturally(rates, pay).all()):
            return Replication(smiles, None, self.call_spread)
        weights = annuity_map(market.curves, rates, pay, smiles, self.mean_reversion, self.reach)
        if self.has_timing_smiles or not isinstance(rates, ForwardRates):
            return Replication(smiles, weights, self.call_spread)
        level = smiles.interpolated(smiles.forwards[:, None])
        flat = Smiles(smiles.forwards, smiles.times, smiles.shifts, lambda strikes: level + 0 * strikes)
        return Replication(smiles, weights, self.call_spread, Replication(flat, weights, self.call_spread).means())

    def copula(self, market: Market, rates: SpreadRates, pay: Ints) -> Copula:
        long, short = self.distribution(market, rates.long, pay), self.distribution(market, rates.short, pay)
        return (Copula if self.has_spread_smiles or long.smiles.shifts is not None else NormalCopula)(long, short)

    def spread_distribution(self, market: Market, rates: SpreadRates, pay: Ints) -> SpreadLaw:
        copula, pair, quoted = self.copula(market, rates, pay), Pair.of(rates), market.correlations(rates.long.index)
        if quoted is None or pair is None or pair not in quoted.quotes.pairs:
            if self.unquoted_correlation is None:
                raise PricingError("the market quotes no correlation of the trade's two rates")
            return SpreadLaw(copula, np.zeros(1), np.full((len(pay), 1), self.unquoted_correlation), self.call_spread)
        if quoted.flaw:
            raise PricingError(quoted.flaw)
        offsets, table = quoted.table(pair, rates.fixing)
        assert isinstance(rates.long, SwapRates)
        if not np.isclose(12 * rates.long.swaps.tenors[0], pair.long):
            offsets, table = -offsets[::-1], table[:, ::-1]
        return SpreadLaw(copula, offsets, table, self.call_spread)
