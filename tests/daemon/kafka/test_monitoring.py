"""A real Prometheus scrapes the daemon, and answers every query of the alerts and the dashboard."""

import json
import math
import re
import socket
import subprocess
from contextlib import contextmanager
from pathlib import Path
from urllib.error import HTTPError
from urllib.parse import urlencode
from urllib.request import urlopen

import pytest
import yaml

from tests.daemon.processes import until

DEPLOY = Path(__file__).parents[3] / "deploy"
ALERTS = DEPLOY / "prometheus" / "alerts.yml"
VARIABLES = {"$job": "dyfor", "$__rate_interval": "5m", "$__range": "30m"}
SELECTOR = re.compile(r"\b(?:dyfor_\w+|process_\w+|up\b)(?:\{.*?\})?")


def dashboard_queries():
    text = (DEPLOY / "grafana" / "dashboard.json").read_text()
    for name, value in VARIABLES.items():
        text = text.replace(name, value)
    panels = json.loads(text)["panels"]
    return [target["expr"] for panel in panels for target in panel.get("targets", ())]


def alert_queries():
    groups = yaml.safe_load(ALERTS.read_text())["groups"]
    return [rule["expr"] for group in groups for rule in group["rules"]]


def free_address():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return f"127.0.0.1:{listener.getsockname()[1]}"


@contextmanager
def prometheus(program, folder, target):
    """Yield a function that returns a query's values, and none while Prometheus is starting."""
    address, file = free_address(), folder / "prometheus.yml"
    job = {"job_name": "dyfor", "static_configs": [{"targets": [target]}]}
    file.write_text(yaml.dump({"global": {"scrape_interval": "1s"}, "scrape_configs": [job]}))

    def values(query):
        try:
            with urlopen(f"http://{address}/api/v1/query?{urlencode({'query': query})}") as answer:
                return [float(each["value"][1]) for each in json.load(answer)["data"]["result"]]
        except OSError as error:
            if isinstance(error, HTTPError) and error.code != 503:
                pytest.fail(f"{query}: {error.read().decode()}")
            return []

    flags = [f"--config.file={file}", f"--web.listen-address={address}"]
    with subprocess.Popen([program, *flags, f"--storage.tsdb.path={folder / 'tsdb'}"]) as server:
        try:
            yield values
        finally:
            server.kill()


def test_every_query_of_the_alerts_and_the_dashboard_finds_data(world, program, tmp_path):
    address = free_address()
    daemon = world.run(settings={"monitor.http": address, "monitor.series": "series-0"})
    with prometheus(program("prometheus"), tmp_path, address) as values:
        # The input topic comes after the first scrape, so that the restore falls between two.
        until(lambda: values("dyfor_ready") == [0], world.logs)
        world.create(world.input, 2)
        world.send(600)
        world.check()
        forecasts, refusals = world.feed.expected()
        until(lambda: values("sum(dyfor_forecasts_total)") == [len(forecasts)], world.logs)
        until(lambda: values("dyfor_partition_lag_records") == [0, 0], world.logs)
        assert values("sum(dyfor_dead_letters_total)") == [len(refusals)]
        assert values("sum(dyfor_partition_series)") == [len(world.feed.names)]

        for query in dashboard_queries():
            found = values(query)
            assert found, query
            assert all(map(math.isfinite, found)), query
        for query in alert_queries():
            # A rule with a misspelled name or label is valid, and is silent for ever.
            assert all(map(values, SELECTOR.findall(query))), query
            values(query)

    lint = [program("promtool"), "check", "metrics"]
    subprocess.run(lint, input=world.get(daemon, "metrics")[1], text=True, check=True)
