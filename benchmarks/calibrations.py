"""A calibration is timed as the first of its process would be."""

from benchmarks.timing import cpu_seconds
from riskbatch.models.calibration import recent
from riskbatch.models.cheyette_2f import shape
from riskbatch.models.sabr_mr import driver_fit


def afresh(calibrate):
    """Return `cpu_seconds` of a calibration, which is given no fit that an earlier one has left in the process."""

    def work():
        for forget in (recent._kept.clear, shape._recent.clear, driver_fit._priced.cache_clear):
            forget()
        return calibrate()

    return cpu_seconds(work, repeats=1)
