"""This module puts a calibration's parameters in the form that its report takes."""

import numpy as np

from riskbatch.numerics.arrays import Floats

Parameters = dict[str, tuple[Floats, Floats]]  # times and values, by name


def constants(**values: float) -> Parameters:
    return {name: (np.zeros(1), np.array([value])) for name, value in values.items()}
