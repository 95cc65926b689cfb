import json
from urllib.error import HTTPError
from urllib.parse import urlsplit
from urllib.request import Request, urlopen

import pytest

from dyfor.config.monitor import MonitorSettings
from dyfor.config.section import SettingsError
from dyfor.daemon.monitor import ListenError
from dyfor.daemon.records import Summary
from tests.daemon.monitor.feed import commit, message, served


def get(url, **options):
    try:
        response = urlopen(Request(url, **options))
    except HTTPError as refusal:
        response = refusal
    with response:
        return response.status, response.read().decode()


def test_the_probes_say_why_they_fail():
    with served() as (monitor, url):
        assert get(url + "healthz") == (200, "ok\n")
        assert get(url + "readyz") == (503, "starting\n")
        monitor.ready()
        assert get(url + "readyz") == (200, "ok\n")
        assert "dyfor_ready 1.0" in get(url + "metrics")[1]


def test_healthz_fails_when_the_loop_stops():
    with served(stall_seconds=1e-9) as (_, url):
        assert get(url + "healthz")[0] == 503


def test_a_taken_port_is_named_with_the_mend():
    with served() as (_, url):
        address = urlsplit(url).netloc
        error = pytest.raises(ListenError, match=f"{address}: address already in use.*--http")
        with error, served(http=address):
            pass


def test_http_can_be_off():
    with served(http="off") as (_, url):
        assert url is None


def test_the_page_can_be_off_while_metrics_stay():
    with served(page=False) as (_, url):
        statuses = [get(url + path)[0] for path in ("", "page/overview", "page/series", "metrics")]
    assert statuses == [404, 404, 404, 200]


def test_the_page_is_read_only_and_serves_only_its_own_files():
    with served() as (_, url):
        assert get(url + "page/overview", method="POST")[0] == 405
        assert get(url + "page/..%2Fpage.py")[0] == 404
        assert get(url + "page/overview?order=sideways")[0] == 400


def test_on_loopback_the_series_are_refused_under_another_sites_name():
    with served() as (_, url):
        for path in ("page/overview", "page/series?name=a"):
            assert get(url + path, headers={"Host": "elsewhere.example"})[0] == 403
            assert get(url + path, headers={"Host": "localhost:9464"})[0] == 200
        assert get(url + "metrics", headers={"Host": "elsewhere.example"})[0] == 200


@pytest.mark.parametrize(
    ("order", "names"), [("best", "bca"), ("worst", "cba"), ("name", "abc"), ("silent", "cba")]
)
def test_series_are_ordered_with_the_unscored_last(order, names):
    with served() as (monitor, url):
        for name, forecast in (("c", 9), ("b", 2)):
            commit(monitor, message(1, 1, forecast, name), message(2, 2, 2, name))
        monitor.series_stats.add(Summary.of(message(1, 1, 1, "a")), b"", 0, now=2**40)
        rows = json.loads(get(f"{url}page/overview?order={order}")[1])["rows"]
    assert "".join(row["name"] for row in rows) == names


@pytest.mark.parametrize("http", ["9464", ":9464", "localhost", "localhost:65536", "a:b"])
def test_a_wrong_address_is_refused(http):
    with pytest.raises(SettingsError, match="HOST:PORT"):
        MonitorSettings.of({"http": http})


def test_the_default_address_is_loopback_and_ipv6_is_understood():
    assert MonitorSettings().address == ("127.0.0.1", 9464)
    assert MonitorSettings(http="[::1]:80").address == ("::1", 80)
