import json
import random
import re
import shlex

import pytest
from typer.testing import CliRunner

from dyfor.cli.main import app
from dyfor.cli.options import UsageError

START = 1772445600
CHANCE = random.Random(0)


@pytest.fixture
def preview(tmp_path, monkeypatch):
    monkeypatch.setattr("dyfor.daemon.logs.configure", lambda _: None)

    def run(records, *flags):
        lines = (each if isinstance(each, str) else json.dumps(each) for each in records)
        (file := tmp_path / "feed").write_text("\n".join(lines))
        result = CliRunner().invoke(app, ["preview", str(file), *flags], catch_exceptions=False)
        assert list(tmp_path.iterdir()) == [file]
        return result.stdout

    return run


def price():
    return f"{CHANCE.uniform(99, 101):.2f}"


def trade(time):
    return {"symbol": "X", "side": "sell", "price": price(), "time": time}


def test_right_mapping_shows_series_times_and_values_and_no_advice(preview):
    records = [{"series": "a\x1b[2J", "time": START + n, "value": n / 2} for n in range(3)]
    assert preview(records).splitlines() == [
        "3 records: 3 readings in 1 series, 0 skipped, 0 refused.",
        "",
        "Points  First time            Last time             First values  Series",
        r"3       2026-03-02T10:00:00Z  2026-03-02T10:00:02Z  0 0.5 1       a\x1b[2J",
    ]


@pytest.mark.parametrize(
    ("records", "flags"),
    [
        ([f"cpu,host=a idle={price()} {START + n}" for n in range(9)], "--format influx"),
        (
            [{"name": "up", "labels": {"job": job}, "value": "1"} for job in "ab"],
            "--format prometheus",
        ),
        (
            [
                {"site": site, "line": line, "at": START + n, "kw": float(price())}
                for n in range(9)
                for site in ("north", "south")
                for line in (1, 2)
            ],
            "--set fields.value=kw --set fields.time=at --set 'fields.series={site}/{line}'",
        ),
        (
            [{"result": None, "id": 1}]
            + [
                {"e": "trade", "s": "X", "p": price(), "T": START + n // 9, "side": "BS"[n % 2]}
                for n in range(90)
            ],
            "--set fields.value=p --set fields.where.e=trade --set fields.time=T "
            "--set fields.series=s --every 1m",
        ),
        (
            [
                {"arg": {"instId": "X"}, "data": [{"px": price(), "ts": n + d} for d in (2, 0)]}
                for n in range(START, START + 40, 4)
            ],
            "--set 'fields.records=data.*' --set fields.value=px --set fields.time=ts "
            "--set fields.series=arg.instId --grace 2s",
        ),
        ([[START + n, price()] for n in range(9)], "--set fields.value=1 --set fields.time=0"),
        (
            [
                {"sequence_num": n, "trades": [trade(START + n - n % 2 + d) for d in (0, 0.5)]}
                for n in range(60)
            ],
            "--set 'fields.records=trades.*' --set fields.value=price --set fields.series=symbol "
            "--every 1m",
        ),
        (
            [{"channel": "status", "data": [{"system": "online"}]}]
            + [{"channel": "trade", "data": [trade(START + n - (n % 9 == 1))]} for n in range(90)],
            "--set 'fields.records=data.*' --set fields.value=price "
            "--set fields.where.channel=trade --set fields.series=symbol --every 1m",
        ),
        (
            [{"s": "X", "p": str(n / 7), "c": price()} for n in range(9)],
            "--set fields.value=c --set fields.series=s",
        ),
        (
            [{"s": "X", "b": f"99.{n % 3}", "B": str(n / 7)} for n in range(9)],
            "--set fields.value=b --set fields.series=s",
        ),
    ],
    ids=[
        *("influx", "prometheus", "two names", "ticks", "batches", "rows"),
        *("numbered batches", "channels", "ticker", "book"),
    ],
)
def test_suggested_flags_read_everything_and_need_no_more(preview, records, flags):
    assert re.search(r"better:\n\n  (.*)", preview(records))[1] == flags
    again = preview(records, *shlex.split(flags))
    assert "0 refused" in again
    assert "better" not in again
    assert "Warning" not in again


def test_refusals_skips_and_warnings_are_explained(preview):
    records = [{"k": 1, "time": 5, "value": 1}, "{", {"k": 1, "time": 5, "value": 1}, {"k": 2}]
    shown = preview(records, "--set", "fields.where.k=1", "--set", "fields.series=sensor_id")
    assert "Refused 1 as malformed. The first is at line 2" in shown
    assert "Refused 1 as repeated. The first is at line 3" in shown
    assert "Skipped 1: did not pass fields.where" in shown
    assert "Warning: No reading has matched the path 'sensor_id'" in shown


def test_counter_is_pointed_out_until_it_is_a_rate(preview):
    records = [{"time": START + 15 * n, "value": 1500 * (n % 30)} for n in range(60)]
    assert "--aggregate rate" in preview(records)
    assert "--aggregate rate" not in preview(records, "--every", "1m", "--aggregate", "rate")


def test_gauges_beside_a_counter_are_not_advised_to_become_rates(preview):
    lines = [f"net sent={100 * n},load={price()} {START + n}" for n in range(30)]
    shown = preview(lines, "--format", "influx")
    assert "only rise in 1 series, such as 'net_sent'" in shown
    assert "--aggregate" not in shown


def test_guess_that_leaves_the_series_unnamed_says_so(preview):
    assert "all readings form one" in preview([{"kw": price()} for _ in range(9)])
    assert "all readings form one" not in preview([{"meter": "a", "kw": price()} for _ in range(9)])


def test_one_indented_message_and_standard_input(preview):
    assert "1 record: 1 reading" in preview([json.dumps({"value": 1}, indent=2)])
    piped = CliRunner().invoke(app, ["preview", "--count", "2"], input="1\n2\n3\n")
    assert "2 records: 2 readings" in piped.stdout
    assert "no records" in preview([])
    with pytest.raises(UsageError, match="cannot read"):
        CliRunner().invoke(app, ["preview", "/no/such/file"], catch_exceptions=False)
