"""What a job can choose of a stochastic volatility's formulas."""

from typing import Literal

Formula = Literal["transform", "averaged", "expansion"]
