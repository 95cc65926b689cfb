"""The warnings about a mapping that raises no error."""

import asyncio

import pytest

from dyfor.config.settings import load
from dyfor.daemon.decoding import Decoder
from dyfor.daemon.records import Record
from tests.daemon.decoding.reading import as_bytes

START = 1772445600
TWO_SENSORS = [{"sensor": name, "ts": ts, "value": 1} for ts in range(150) for name in "ab"]


def warnings(values, key=lambda _: None, decoder=None, resample=None, **fields):
    decoder = decoder or Decoder(load(flags={"fields": fields, "resample": resample or {}}))

    async def main():
        for offset, value in enumerate(values):
            await decoder.decode(Record(offset, as_bytes(value), key(offset)))

    asyncio.run(main())
    return decoder.checks.warnings()


def test_right_mapping_has_no_warning():
    assert warnings(TWO_SENSORS, series="sensor", time="ts") == {}
    assert warnings(TWO_SENSORS, lambda n: b"ab"[n % 2 :][:1], series="sensor", time="ts") == {}
    assert warnings(range(100)) == {}


@pytest.mark.parametrize(
    "fields",
    [
        {"series": "nowhere"},
        {"series": "{sensor}/{nowhere}"},
        {"time": "nowhere"},
        {"value": ["value", "nowhere"]},
        {"inputs": {"heat": "nowhere"}},
        {"where": {"sensor": "nowhere"}},
        {"records": "nowhere.*"},
    ],
)
def test_path_that_never_matches_is_named(fields):
    assert "nowhere" in warnings(TWO_SENSORS, **fields)["unmatched_path"]


def test_warning_ends_when_the_path_matches():
    decoder = Decoder(load(flags={"fields": {"inputs": {"heat": "h"}}}))
    assert warnings(TWO_SENSORS, decoder=decoder)
    assert not warnings([{"value": 1, "h": 2}], decoder=decoder)


def test_colliding_times_are_wrong_unless_they_are_rare_or_make_bars():
    assert warnings(TWO_SENSORS, time="ts").keys() == {"colliding_times"}
    assert warnings(TWO_SENSORS, time="ts", resample={"every": "5s"}) == {}
    assert warnings([{"time": n - (n % 30 == 0), "value": n} for n in range(300)]) == {}


def test_keys_that_override_the_series_or_are_all_different():
    found = warnings(TWO_SENSORS, lambda n: b"order-%d" % n, series="sensor")
    assert found.keys() == {"key_overrides_series", "series_per_record"}
    assert warnings(TWO_SENSORS, lambda n: b"%d" % n, series="sensor", use_key=False) == {}


def new_key(offset):
    return b"%d" % offset


@pytest.mark.parametrize(
    "reading",
    [
        lambda n: {},
        lambda n: {"time": 1},
        lambda n: {"time": START + n},
        lambda n: {"time": START + (10**8 if n % 7 == 0 else 0)},
        lambda n: {"time": START, "series": f"meter-{n}"},
    ],
    ids=["no times", "one step", "spread over the hour", "wrong clocks", "other names"],
)
def test_first_round_of_thousands_of_series_has_no_warning(reading):
    assert warnings([{"value": 1} | reading(n) for n in range(3000)], new_key) == {}


@pytest.mark.parametrize(
    "reading",
    [
        lambda n: {"time": n},
        lambda n: {"time": START + 60 * n},
        lambda n: {"time": START, "series": "ab"[n % 2]},
    ],
    ids=["steps", "hours", "own names"],
)
def test_keys_that_never_come_back_are_noticed_until_they_do(reading):
    decoder, records = Decoder(load()), [{"value": 1} | reading(n) for n in range(300)]
    assert not warnings(range(5000), lambda _: b"healthy", decoder)
    assert warnings(records, new_key, decoder).keys() == {"series_per_record"}
    assert not warnings(range(100), new_key, decoder)


def test_stored_series_are_not_new_after_a_restart():
    decoder = Decoder(load())
    decoder.checks.known = set(map(str, range(300)))
    assert warnings([{"time": n, "value": 1} for n in range(300)], new_key, decoder) == {}


def test_reading_one_element_of_a_batch_is_wrong_but_the_top_of_a_book_is_not():
    batch = {"data": [{"t": 1, "p": 1}, {"t": 2, "p": 2}], "t": 3}
    assert "'data.*'" in warnings([batch], value="data.0.p", time="data.0.t")["unread_elements"]
    assert warnings([batch], value="data.0.p", time="t") == {}


def test_prometheus_samples_read_as_plain_json_are_noticed():
    sample = {"name": "up", "labels": {"instance": "a"}, "value": "1"}
    assert "--format prometheus" in warnings([sample])["wrong_format"]
    assert warnings([sample], format="prometheus") == {}
