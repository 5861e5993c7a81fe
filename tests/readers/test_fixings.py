"""Files of fixings."""

import pytest
from support import EURIBOR, job, trade

from riskbatch import InputError
from riskbatch.job.load import load_job

SWAP = trade("swap", "2027-03-04", "2030-03-04", 0.03)


def test_conflicting_fixings_are_refused():
    with pytest.raises(InputError, match=r"2026-03-02 is 0\.03 here and 0\.02"):
        load_job(job([SWAP], fixings=[("2026-03-02", EURIBOR, 0.02), ("2026-03-02", EURIBOR, 0.03)]))
