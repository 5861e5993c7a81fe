"""Discount curves, and solving them from their quotes."""

from riskbatch.market.curves.discount import Curve, Curves

__all__ = ["Curve", "Curves"]
