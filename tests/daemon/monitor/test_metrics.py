import os
import re
from pathlib import Path

import pytest
from prometheus_client import generate_latest
from prometheus_client.parser import text_string_to_metric_families
from structlog.testing import capture_logs

from dyfor.config.monitor import MonitorSettings
from dyfor.daemon.monitor import Monitor
from dyfor.engine import scores
from dyfor.engine.messages import Regime, Signal
from tests.daemon.monitor.feed import commit, message

OPERATIONS = Path(__file__).parents[3] / "docs" / "operations.md"


def scrape(monitor):
    return list(text_string_to_metric_families(generate_latest(monitor.metrics.registry).decode()))


def samples(monitor):
    return {
        (sample.name, *sample.labels.values()): sample.value
        for family in scrape(monitor)
        for sample in family.samples
    }


def test_process_metrics_count_the_worker_processes_in():
    monitor = Monitor(MonitorSettings())
    alone = samples(monitor)
    monitor.metrics.processes.workers = [os.getpid(), os.getpid()]
    together = samples(monitor)
    for name in ("process_cpu_seconds_total", "process_resident_memory_bytes"):
        assert together[name,] == pytest.approx(3 * alone[name,], rel=0.2)
    assert together["process_max_fds",] == alone["process_max_fds",]


def test_a_commit_is_counted():
    monitor = Monitor(MonitorSettings())
    commit(
        monitor,
        message(1, 10, 10, status="warming"),
        message(2, 11, 12, signal=Signal("long", "buy")),
        message(3, 12, 12, regime=Regime(1), signal=None),
        refusals=["late", "late"],
    )
    expected = {
        ("dyfor_forecasts_total", "warming"): 1,
        ("dyfor_forecasts_total", "ready"): 2,
        ("dyfor_forecasts_total", "fallback"): 0,
        ("dyfor_dead_letters_total", "late"): 2,
        ("dyfor_dead_letters_total", "malformed"): 0,
        ("dyfor_dead_letters_total", "too_many_series"): 0,
        ("dyfor_signals_total", "buy"): 1,
        ("dyfor_regime_shifts_total",): 1,
        ("dyfor_intervals_total", "inside"): 1,
        ("dyfor_scaled_error_total", "model"): 0,
        ("dyfor_scaled_error_total", "last_value"): 2,
        ("dyfor_commit_seconds_count",): 1,
    }
    assert expected.items() <= samples(monitor).items()


def test_more_series_make_no_more_samples():
    monitor = Monitor(MonitorSettings())
    commit(monitor, message(1, 1, 1))
    before = samples(monitor).keys()
    commit(monitor, *(message(1, 1, 1, f"series-{number}") for number in range(1000)))
    assert samples(monitor).keys() == before


def test_only_listed_series_get_gauges_and_their_names_stay_text():
    name = 'a"} 1\ndyfor_ready{x="\\'
    monitor = Monitor(MonitorSettings(series=[name, name, "unseen"]))
    commit(monitor, message(1, 5, 6, name), message(1, 7, 8, "other"))
    values = {key: value for key, value in samples(monitor).items() if "series_value" in key[0]}
    assert values == {("dyfor_series_value", name): 5}


def test_a_revoked_partition_leaves_no_gauges():
    monitor = Monitor(MonitorSettings(series="a, b"))
    for partition, name in enumerate("ab"):
        commit(monitor, message(1, 1, 1, name), partition=partition)
        monitor.lag(partition, 3, headroom=9)
        monitor.holds(partition, 1)
    monitor.revoked(0)
    monitor.revoked(7)
    own = [key for key in samples(monitor) if re.match("dyfor_(partition|series)_", key[0])]
    assert {label for _, label in own} == {"1", "b"}


def test_the_manual_lists_every_metric_with_its_type_and_labels():
    monitor = Monitor(MonitorSettings(series=["load"]))
    commit(monitor, message(1, 1, 2), message(2, 2, 3))
    monitor.lag(0, 0, headroom=2)
    monitor.holds(0, 1)
    exposed = {
        (
            family.name + "_total" * (family.type == "counter"),
            family.type,
            "".join(family.samples[0].labels.keys() - {"le"}),
        )
        for family in scrape(monitor)
        if family.name.startswith("dyfor_") and not family.name.endswith("_created")
    }
    rows = re.findall(r"^\| `(dyfor_\w+)` \| (\w+) \| (?:`(\w+)`)?", OPERATIONS.read_text(), re.M)
    assert set(rows) == exposed


def test_unusual_values_skips_and_step_times_are_counted():
    monitor = Monitor(MonitorSettings(unusual_below=0.05))
    commit(monitor, *(message(1, 1, 1, p_value=p) for p in (None, 0.0, 0.04, 0.05)))
    monitor.skipped(["tombstone", "filtered", "filtered"])
    expected = {
        ("dyfor_unusual_values_total",): 2,
        ("dyfor_readings_total",): 4,
        ("dyfor_skipped_total", "filtered"): 2,
        ("dyfor_skipped_total", "deleted"): 0,
        ("dyfor_step_seconds_bucket", "0.0005"): 0,
        ("dyfor_step_seconds_bucket", "0.001"): 4,
        ("dyfor_step_seconds_count",): 4,
    }
    assert expected.items() <= samples(monitor).items()


def test_daemon_and_backtests_call_the_same_values_unusual():
    assert MonitorSettings().unusual_below == scores.UNUSUAL


def test_mapping_warning_is_logged_once_and_goes_with_its_partition():
    monitor = Monitor(MonitorSettings())
    monitor.mapping.watch(2, lambda _: {"colliding_times": "Times collide."})
    with capture_logs() as lines:
        monitor.heartbeat()
        monitor.heartbeat()
    assert [line["detail"] for line in lines] == ["Times collide."]
    assert samples(monitor)["dyfor_mapping_warning", "colliding_times"] == 1
    monitor.revoked(2)
    monitor.heartbeat()
    assert samples(monitor)["dyfor_mapping_warning", "colliding_times"] == 0
