"""This package holds option formulas, quadrature, random numbers and compiled loops. It knows nothing of rates."""
