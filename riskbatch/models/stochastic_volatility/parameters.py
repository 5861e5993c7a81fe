"""A job can choose among these formulas for a stochastic volatility."""

from typing import Literal

Formula = Literal["transform", "averaged", "expansion"]
