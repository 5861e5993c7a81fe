"""This package handles early exercise on paths: the regression, its checks, and the decisions that bumps keep."""
