"""Each model family has a subpackage: dynamics, fast vanilla formulas and calibration."""
