import pytest

from dyfor.config.section import SettingsError
from dyfor.config.settings import load


@pytest.fixture
def file(tmp_path):
    def write(text):
        (tmp_path / "dyfor.toml").write_text(text)
        return tmp_path / "dyfor.toml"

    return write


def test_flags_beat_variables_which_beat_the_file_which_beats_the_profile(file, monkeypatch):
    monkeypatch.setenv("DYFOR_MODEL__SEED", "2")
    monkeypatch.setenv("DYFOR_MODEL__LAGS", "2")
    written = file('[model]\nprofile = "paper"\nseed = 1\nlags = 1\nhorizon = 7')
    model = load(written, {"model": {"seed": 3}}).model
    assert (model.seed, model.lags, model.horizon, model.runs) == (3, 2, 7, 20)


def test_series_get_the_settings_of_the_first_pattern_that_matches(file):
    text = """
        model.horizon = 3
        series."load-*".model.season = 24
        series."*-east".model.profile = "paper"
    """
    settings = load(file(text), {"model": {"seed": 5}})
    found = [settings.for_series(name).model for name in ("load-east", "wind-east", "rain")]
    assert [(each.season, each.runs) for each in found] == [(24, 12), ("auto", 20), ("auto", 12)]
    assert {(each.horizon, each.seed) for each in found} == {(3, 5)}


def test_variables_that_kubernetes_sets_are_not_settings(monkeypatch):
    expected = load().to_toml()
    monkeypatch.setenv("DYFOR_PORT", "tcp://127.0.0.1:9464")
    monkeypatch.setenv("DYFOR_HTTP", "x")
    assert load().to_toml() == expected


def test_printed_settings_load_again(file):
    settings = load(flags={"model": {"profile": "templates"}})
    assert load(file(settings.to_toml())).for_series("y") == settings.for_series("y")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("[model]\nsesaon = 3", "unknown setting 'model.sesaon'; did you mean model.season"),
        ("horizon = 3", "did you mean model.horizon"),
        ("[model]\nhorizon = 0", "model.horizon: should be greater than or equal to 1"),
        ('[series."a*".model]\nruns = 1', r"series 'a\*': model.runs"),
        ("[model", "is not TOML"),
    ],
)
def test_a_mistake_is_named(file, text, cause):
    with pytest.raises(SettingsError, match=cause):
        load(file(text))
