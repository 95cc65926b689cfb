"""Batches in Avro on a real broker, with a schema registry that comes and goes."""

import math

from dyfor.engine import Forecaster
from tests.daemon.decoding.registry import MockRegistry
from tests.daemon.decoding.test_registry import avro, record_schema
from tests.daemon.feeds import by_series
from tests.daemon.processes import until

NAMES = "abcde"
READING = record_schema(series="string", time="int", value="double")
BATCH = record_schema("Batch", readings={"type": "array", "items": READING})


def test_batches_are_forecast_exactly_once_through_an_outage_and_a_crash(world):
    batches = [
        [{"series": name, "time": step, "value": math.sin(step + ord(name))} for name in NAMES]
        for step in range(40)
    ]
    batches[7][2]["value"] = math.nan
    engines = {name: Forecaster(series=name) for name in NAMES}
    expected = [
        (each["series"], engines[each["series"]].update(each["value"], each["time"]).to_json())
        for batch in batches
        for each in batch
        if not math.isnan(each["value"])
    ]
    world.create(world.input, 1)
    with MockRegistry() as registry:
        records = [(None, avro(registry, BATCH, {"readings": batch})) for batch in batches]
        world.produce([*records[:20], ("gone", None)])
        world.settings = {"registry.url": registry.url}

        shown = world.dyfor("preview").succeed().decode()
        assert "--set 'fields.records=readings.*'" in shown
        assert "With them, 21 records: 99 readings in 5 series, 1 skipped, 1 refused" in shown
        assert not world.partitions(world.state)

        world.settings["fields.records"] = "readings.*"
        registry.outage = 503, b""
        daemon = world.run()
        until(lambda: "schema registry" in world.get(daemon, "readyz")[1], world.logs)
        assert world.get(daemon, "healthz")[0] == 200
        registry.outage = None
        world.messages(world.output, 1)
        world.produce(records[20:])
        daemon.kill()
        world.run()
        world.messages(world.output, len(expected))
    assert by_series(world.read(world.output)) == by_series(expected)
    [letter] = world.messages(world.letters, 1)
    assert (letter["series"], letter["offset"], letter["partial"]) == ("c", 7, True)


def test_preview_notices_a_series_in_several_partitions(world):
    world.create(world.input, 2)
    for step in range(4):
        world.produce([(None, b"cpu idle=%d %d" % (step, step))], partition=step % 2)
    shown = world.dyfor("preview", "--format", "influx").succeed().decode()
    assert "--set kafka.repartition=true" in shown


def test_preview_keeps_the_keys_of_more_series_than_its_sample_holds(world):
    world.create(world.input, 1)
    world.produce([(f"meter-{n}", b'{"time": 1772445600, "value": 1}') for n in range(600)])
    shown = world.dyfor("preview").succeed().decode()
    assert "500 readings in 500 series" in shown
    assert "try a larger --count" in shown
    assert "fit the sample better" not in shown
