"""This package holds discount curves, and solves them from their quotes."""

from riskbatch.market.curves.discount import Curve, Curves

__all__ = ["Curve", "Curves"]
