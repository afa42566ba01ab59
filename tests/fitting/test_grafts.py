import numpy as np
import pytest

from cwfa_dask.fitting.crossover import crosses
from cwfa_dask.fitting.multistart import Multistart
from cwfa_dask.fitting.results import Cell
from tests.kernels.test_iterations import runner_for
from tests.support import mixture


def fitted(G, q):
    """Four groups in a fit of G, where the last takes all that are left."""
    X, y, groups = mixture(n=240, p=8, G=4, gap=3.0)
    runner, start, _ = runner_for(Cell("UUUU", G, q), X, y, np.minimum(groups, G - 1), 50)
    search = Multistart(runner, None, 0)
    search.enter([start])
    return search


@pytest.mark.parametrize("q", [1, 2, 3])
def test_a_cross_takes_one_component_that_the_fit_lacks(q):
    search, donor = fitted(3, 2), fitted(4, q).best
    found = crosses(search, [donor, donor, search.best], 10)

    def padded(params):
        return np.pad(params, [(0, 0), (0, found[0].shape[1] - params.shape[1]), (0, 0)])

    taken = []
    for cross in found:
        (place,) = np.flatnonzero((cross != padded(search.best.params)).any(axis=(1, 2)))
        taken += np.flatnonzero((cross[place] == padded(donor.params)).all(axis=(1, 2))).tolist()
    assert sorted(taken) == [2, 3]
    assert len(crosses(search, [donor], 1)) == 1


def test_a_fit_of_the_same_groups_gives_no_cross():
    assert crosses(fitted(4, 1), [fitted(4, 2).best._replace(fingerprint=0)], 10) == []
