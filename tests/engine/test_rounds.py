"""Rounds of paths, which a cluster and this process share."""

import pytest
from support import EURIBOR, job, price, trade

import riskbatch

DATES = "2027-06-17", "2037-06-17"
TARN = trade("tarn", *DATES, 0.08, coupon_index=EURIBOR, coupon_gearing=-2, coupon_floor=0, target=0.1)


@pytest.mark.slow
def test_a_target_error_stops_each_trade_on_its_own_on_any_cluster(client):
    rows = [trade("cms_cap", "2027-06-17", "2028-06-17", 0.03, coupon_index="CMS2Y"), TARN, TARN | {"target": 0.3}]
    content = job(rows, models="hull_white", monte_carlo={"target_stderr": "0.5bp", "max_paths": 2**19})
    together = riskbatch.run(content, client=client).squeeze()
    apart = riskbatch.run(content | {"batch": {"partition_size": 1}}, workers=1).squeeze()
    assert together.pv.values.tobytes() == apart.pv.values.tobytes()
    assert together.pv.values.tobytes() == price(content).pv.values.tobytes()
    assert (together.pv_stderr <= 50).all()
    assert (together.pv_stderr[1:] > 25).all()
    capped = riskbatch.run(content | {"monte_carlo": {"target_stderr": "0.5bp", "max_paths": 2048}}, client=client)
    assert ["max_paths" in each for each in capped.message.values.ravel()] == [False, True, True]
