import numba
import numpy as np

from dyfor.engine.lanes import dot


def test_the_compiled_sum_has_the_order_of_the_plain_one():
    compiled = numba.njit(lambda left, right: dot(left, right))
    left, right = np.random.default_rng(0).normal(size=(2, 200)).astype(np.float32)
    for length in range(200):
        beyond = np.where(np.arange(200) < length, right, np.float32(np.nan))
        assert compiled(left[:length], beyond) == dot(left[:length], right)
