import numpy as np
import pytest

from dyfor.engine.intervals import Intervals
from tests.engine.series import noise, walk

KINDS = {
    "normal": noise(1500),
    "heavy tails": np.random.default_rng(0).standard_t(2, 1500),
    "growing": noise(1500) * 1.005 ** np.arange(1500),
    "calm and storm": noise(1500) * np.where(np.arange(1500) // 150 % 2, 8, 1),
}


def widths(errors, level=0.9):
    intervals, found = Intervals(level), []
    for error in errors:
        found.append(intervals.expect([0.0])[0])
        intervals.score(error)
    return np.array(found, float)


@pytest.mark.parametrize("level", [0.8, 0.9])
@pytest.mark.parametrize("kind", KINDS)
def test_coverage_settles_at_the_level(kind, level):
    covered = np.abs(KINDS[kind]) <= widths(KINDS[kind], level)
    assert covered[100:].mean() == pytest.approx(level, abs=0.02)


def test_two_wild_errors_hardly_widen_it():
    errors = noise(300)
    errors[200:202] = 1e9
    assert widths(errors)[203] < 2.5 * widths(errors)[199]


@pytest.mark.parametrize("factor", [1e-10, 1e10])
def test_a_new_scale_is_followed_within_ten_points(factor):
    errors = noise(300) * np.where(np.arange(300) < 200, 1, factor)
    assert 0.1 < widths(errors)[210] / factor < 30


def test_each_step_has_its_own_interval():
    intervals, values, found = Intervals(0.9), walk(2000), []
    for value in values:
        intervals.score(value)
        found.append(intervals.expect([value] * 9))
    assert found[0] == [None] * 9
    assert None not in found[6]
    ninth = np.array([each[8] for each in found[100:-9]])
    assert (np.abs(values[109:] - values[100:-9]) <= ninth).mean() == pytest.approx(0.9, abs=0.03)
