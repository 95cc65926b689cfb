import numpy as np
import pytest

from benchmarks import synthetic


@pytest.mark.parametrize(
    ("generate", "first", "published"),
    [
        (synthetic.lg_oz_lg, 101, 0.308),
        (synthetic.lg_oz_lg, 251, 0.313),
        (synthetic.mg_hen_mg, 131, 0.503),
        (synthetic.mg_hen_mg, 251, 0.442),
    ],
)
def test_a_random_walk_has_the_published_error(generate, first, published):
    values = generate()
    assert len(values) == 400
    assert np.mean(np.diff(values[first - 2 :]) ** 2) == pytest.approx(published, abs=5e-4)


def test_sincos_starts_again_at_130():
    values = synthetic.sincos()
    assert values[130:].tolist() == values[:70].tolist()
    assert values[70:130].max() < 0


def test_the_simulated_maps_have_about_the_published_variance():
    maps = synthetic.simulated_maps()
    assert [len(values) for values in maps.values()] == [132] * 7
    assert maps["linear"][12:112].var() == pytest.approx(1.07, rel=0.15)
    assert maps["jet ski"][12:112].var() == pytest.approx(0.007 / 0.002, rel=0.15)


def test_a_returning_regime_follows_the_same_rule():
    spells = synthetic.returning_linear(seed=0).reshape(4, -1)
    memory = [np.corrcoef(spell[1:], spell[:-1])[0, 1] for spell in spells]
    assert memory == pytest.approx([0.8, -0.8, 0.8, -0.8], abs=0.2)
