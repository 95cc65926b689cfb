import json
import struct
import zlib
from typing import Annotated, get_args

import msgspec
import numpy as np
import pytest

from dyfor.config.model import Profile
from dyfor.engine import Forecaster, ObservationError, SnapshotError, snapshot
from dyfor.engine.records import Float32, Float64, Int32Array, Int64, Record
from tests.engine import stored

SNAPSHOT = (stored.FOLDERS[0] / "default.snapshot").read_bytes


def opened(data):
    return msgspec.msgpack.decode(zlib.decompress(data[11:]))


def edited(data, change):
    """Return a snapshot with a sound checksum, after `change` has worked on its contents."""
    document = opened(data)
    change(document)
    body = zlib.compress(msgspec.msgpack.encode(document))
    return data[:7] + struct.pack(">I", zlib.crc32(body)) + body


def assert_history_and_intervals_are_carried_over(model, format_1):
    dtype, shape, data = format_1["history"]
    table, history = np.frombuffer(data, dtype).reshape(shape), model._state.history
    kept = [history.values, history.steps - 1, history.interest, *history.inputs]
    np.testing.assert_array_equal(kept, table)
    upper = [step.upper - step.value for step in model.message().forecasts]
    assert upper == pytest.approx(
        [width for _, width in format_1["intervals"]["paths"][0]], rel=0.5
    )


@pytest.fixture(scope="module")
def present():
    """The default profile's fixture in the present format."""
    return Forecaster.from_bytes(SNAPSHOT()).to_bytes()


@pytest.mark.parametrize("folder", stored.FOLDERS, ids=lambda folder: folder.name)
@pytest.mark.parametrize("profile", get_args(Profile))
def test_a_released_format_opens_whole_and_goes_on(profile, folder):
    data = (folder / f"{profile}.snapshot").read_bytes()
    expected = json.loads((folder / f"{profile}.json").read_text())
    model = Forecaster.from_bytes(data)
    before, after = opened(data), opened(model.to_bytes())
    for part in ("series", "count", "inputs", "risk_free"):
        assert after[part] == before[part], part
    assert before["trader"].items() <= after["trader"].items()
    found = stored.described(model)
    if folder.name == "format-1":
        assert_history_and_intervals_are_carried_over(model, before)
        assert found.pop("recent_errors") == pytest.approx(expected.pop("recent_errors"), rel=0.1)
    else:
        assert (after["history"], after["intervals"]) == (before["history"], before["intervals"])
    if (folder.name, profile) == ("format-1", "default"):  # It is relearnt, so it may differ.
        assert found.pop("forecasts") == pytest.approx(expected.pop("forecasts"), abs=2)
        for part in ("top", "regime", "season"):
            del found[part], expected[part]
    else:
        assert found.pop("forecasts") == pytest.approx(expected.pop("forecasts"))
        for run, then in zip(found.pop("top"), expected.pop("top"), strict=True):
            assert (run["run"], run["formula"]) == (then["run"], then["formula"])
    assert found == expected
    with pytest.raises(ObservationError, match="already"):
        stored.observe(model, stored.SEEN - 1)
    following = model.message().forecasts[0].time
    message = stored.observe(model, stored.SEEN)
    assert (message.seq, message.status, message.time) == (stored.SEEN + 1, "ready", following)


def test_a_calendar_and_open_bars_are_restored_from_every_format_that_has_them():
    released = [file for each in stored.FOLDERS for file in each.glob("resampling.snapshot")]
    for data in (stored.resampling().to_bytes(), *(file.read_bytes() for file in released)):
        model, left = Forecaster.from_bytes(data), stored.ticks()[-stored.TICKS_LEFT :]
        sent = [message for reading in left for message in model.process(reading)] + model.flush()
        assert sent[-2].value == pytest.approx(np.mean([x.value for x in stored.ticks()[-4:-2]]))
        assert (sent[-1].seq, sent[-1].forecasts[0].time) == (66, "2024-01-24T10:00:00")


def test_no_fixture_is_ever_overwritten(tmp_path):
    with pytest.raises(FileExistsError):
        stored.write(tmp_path)


def test_a_model_that_cannot_be_carried_over_is_relearnt_and_the_rest_is_kept(present):
    model = Forecaster.from_bytes(edited(present, lambda d: d.update(model={}, relearn=["model"])))
    before, after = opened(present), opened(model.to_bytes())
    assert before.pop("model").keys() == after.pop("model").keys()
    assert after == before
    assert stored.observe(model, stored.SEEN).status == "ready"


def test_what_a_later_release_added_is_skipped_and_what_is_missing_takes_its_default(present):
    def change(document):
        document["novelty"] = document["time_index"]["novelty"] = 1
        document["settings"]["model"]["novelty"] = 1
        document["settings"]["novelty"] = {"size": 1}
        del document["settings"]["signal"], document["settings"]["model"]["lags"]

    assert Forecaster.from_bytes(edited(present, change)).to_bytes() == present


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda d: d["settings"]["model"].update(profile="novel"), "no profile 'novel'"),
        (lambda d: d["settings"]["model"].update(horizon=9999), "model.horizon"),
        (lambda d: d["settings"].update(model=3), "cannot restore"),
        (lambda d: d.update(model={}), "it has no '"),
        (lambda d: d["history"].update(values=["<f8", [150], b""]), "cannot reshape"),
        (lambda d: d["history"].update(values=["|O", [1], bytes(8)]), "cannot restore"),
        (lambda d: d.update(inputs=[]), "history does not match"),
        (lambda d: d.pop("trader"), "trader"),
    ],
)
def test_whatever_goes_wrong_is_a_snapshot_error_with_its_cause(present, change, cause):
    with pytest.raises(SnapshotError, match=cause):
        Forecaster.from_bytes(edited(present, change))


def test_a_migration_that_fails_names_its_cause():
    with pytest.raises(SnapshotError, match="it has no 'clock'"):
        Forecaster.from_bytes(edited(SNAPSHOT(), lambda d: d.pop("clock")))


def test_records_are_stored_and_restored_by_name():
    inner = [("level", "<f4"), ("lags", "<i4", (2,))]
    old = np.zeros(3, np.dtype([("gone", "?"), ("rows", "<i4"), ("fit", inner)], align=True))
    old["rows"], old["fit"]["lags"] = [1, 2, 3], [4, 5]
    data = msgspec.msgpack.encode(snapshot.Array.of(old))
    restored = msgspec.msgpack.decode(data, type=snapshot.Array).restored()

    class Fit(Record):
        lags: Annotated[Int32Array, 2]
        level: Float32

    class Today(Record):
        fit: Fit
        rate: Float64
        rows: Int64

    new = Today.from_array(restored, rate=0.5)
    assert (new["rows"].tolist(), new["rate"][0]) == ([1, 2, 3], 0.5)
    assert new["fit"]["lags"][2].tolist() == [4, 5]
    with pytest.raises(ValueError, match="no field 'rate'"):
        Today.from_array(restored)


@pytest.mark.parametrize("place", [0, 6, 9, 11, 500, -1])
def test_a_changed_bit_is_refused(place):
    data = bytearray(SNAPSHOT())
    data[place] ^= 1
    with pytest.raises(SnapshotError, match="damaged"):
        Forecaster.from_bytes(bytes(data))


@pytest.mark.parametrize("length", [0, 5, 11, 1000])
def test_a_cut_snapshot_is_refused(length):
    with pytest.raises(SnapshotError, match="damaged"):
        Forecaster.from_bytes(SNAPSHOT()[:length])


def test_a_newer_format_is_refused_by_name():
    with pytest.raises(SnapshotError, match="format 3, newer than this release's 2"):
        Forecaster.from_bytes(SNAPSHOT()[:5] + b"\0\3" + SNAPSHOT()[7:])
