"""The likelihood-ratio test on a cluster."""

import pandas as pd
import pytest

import cwfa_dask as cwfa
from tests.support import until


@pytest.mark.slow
def test_a_lost_worker_changes_nothing(new_cluster, table):
    cube, cluster = cwfa.search(table, "out", G=[1, 2], q=1, models="CCCC"), new_cluster(2)
    running = cluster.background.submit(cwfa.likelihood_ratio_test, cube, client=cluster.address)
    cluster.kill(min(until(lambda: cluster.holders("cwfa-replicate"))))
    assert not running.done()
    pd.testing.assert_frame_equal(running.result(300), cwfa.likelihood_ratio_test(cube))
