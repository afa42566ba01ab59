import numba
import numpy as np

from cwfa_dask.kernels.runtime.simd import LANES, NEGLIGIBLE, exp, load, log, store
from cwfa_dask.kernels.runtime.views import View


def apply(function, values):
    @numba.njit(_nrt=False)
    def kernel(a):
        for i in range(0, a.size, LANES):
            store(a, i, function(load(a, i)))

    result = values.copy()
    kernel.compile((View(1),))(result)
    return result


def test_exp_is_accurate_and_ends_in_zero():
    x = np.append(np.linspace(NEGLIGIBLE, 0, 8000), [-81, -700, -1e300, -np.inf] * 2)
    result = apply(exp, x)
    np.testing.assert_allclose(result[:8000], np.exp(x[:8000]), rtol=1e-15)
    assert not result[8000:].any()


def test_log_is_accurate():
    x = np.append(np.geomspace(1e-300, 1e300, 8000), np.linspace(1, 9, 8000))
    np.testing.assert_allclose(apply(log, x), np.log(x), rtol=1e-15, atol=1e-16)
