"""The live page in a real browser. The `page` fixture fails on errors and outside requests."""

import pytest
from playwright.sync_api import expect

from dyfor.daemon.monitor.page import ROWS
from dyfor.engine.messages import Regime, Run, Signal, Step
from tests.daemon.monitor.feed import commit, message, served

HOSTILE = [
    "<img src=x onerror=alert(1)>",
    '"><script>alert(1)</script>',
    "javascript:alert(1)",
    "../../metrics?a=1&name=b#c %2F+",
    "__proto__",
    "{{7*7}} ${7*7} %{x}",
    "\u202e負荷 📈",
    "W" * 256,
]

expect.set_options(timeout=30_000)


@pytest.fixture
def daemon():
    with served() as (monitor, url):
        monitor.ready()
        yield monitor, url


def test_the_page_follows_a_series_from_before_its_first_observation(page, daemon):
    monitor, url = daemon
    page.goto(url)
    expect(page.locator("#state")).to_have_text("live")
    expect(page.locator("#empty")).to_be_visible()

    commit(monitor, message(1, 10, 10, status="warming", top=[], width=None, signal=None))
    expect(page.locator("#no-formulas")).to_contain_text("the forecast is the last value")

    commit(
        monitor,
        message(2, 10, 13, signal=Signal("long", "buy"), regime=Regime(0, "shifting")),
        message(3, 14, 12, signal=Signal("flat", "sell"), regime=Regime(1)),
        refusals=["late"],
    )
    expect(page.locator("#runs code")).to_have_text(["y[t] + 1", "y[t] + 2", "y[t] + 3"])
    shown = {"skill": "+75%", "interval": "11 to 13", "regime": "1", "dead-letter-count": "1"}
    assert {name: page.locator(f"#{name}").inner_text() for name in shown} == shown

    drawn = page.evaluate("Object.fromEntries(chart.data.map((t) => [t.name, [t.x, t.y]]))")
    assert drawn["Actual"] == [[1, 2, 3], [10, 10, 14]]
    assert drawn["Forecast"] == [[1, 2, 3, 4], [None, 10, 13, 12]]
    assert (drawn["Lower"], drawn["Interval"]) == ([[3, 4], [12, 11]], [[3, 4], [14, 13]])
    assert (drawn["Buy"], drawn["Sell"]) == ([[2], [10]], [[3], [14]])
    assert drawn["Window 2"] == [[2, 3], [20, 20]]
    marks = page.evaluate("chart.layout.shapes.map((shape) => [shape.name, shape.x1])")
    assert marks == [["Shifting", 2.5], ["New regime", 3]]


def test_hostile_names_and_formulas_stay_text(page, daemon):
    monitor, url = daemon
    for name in HOSTILE:
        commit(monitor, message(1, 1e100, -1e-300, name, top=[Run(1, 1, 9, name, {name: 1}, name)]))
    page.goto(url)
    for row, name in enumerate(sorted(HOSTILE)):
        page.locator("#rows a").nth(row).click()
        expect(page.locator("#name")).to_have_text(name)
        assert page.locator("#runs code").text_content() == name
        assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")
    assert page.locator("body img, body script").count() == 0


def test_a_reply_that_arrives_just_after_a_click_does_not_undo_it(page, daemon):
    monitor, url = daemon
    commit(monitor, message(1, 1, 1, "first"), message(1, 2, 2, "second"))

    def click_before_the_reply(route):
        # The address changes with no event, as it does between a click and its `hashchange`.
        page.evaluate("history.replaceState(null, '', '#series=second')")
        route.continue_()

    page.route("**/page/series?name=first", click_before_the_reply, times=1)
    page.goto(url + "#series=first")
    expect(page.locator("#name")).to_have_text("second")


def test_one_series_in_ten_thousand_is_found_and_can_be_linked_to(page, daemon):
    monitor, url = daemon
    commit(monitor, *(message(1, n, n, f"meter-{n:04}") for n in range(10_000)))
    page.goto(url)
    expect(page.locator("#more")).to_contain_text(f"{ROWS} of 10,000")
    assert page.locator("#rows li").count() == ROWS
    page.get_by_label("Find a series").fill("METER-9876")
    expect(page.locator("#rows .name")).to_have_text(["meter-9876"])
    page.locator("#rows a").click()
    page.reload()
    expect(page.locator("#value")).to_have_text("9,876")
    page.goto(url + "#series=nobody")
    expect(page.locator("#empty")).to_contain_text("has not forecast “nobody”")


def test_the_page_says_when_the_daemon_is_waiting_or_gone(page):
    with served() as (monitor, url):
        monitor.not_ready("no broker")
        page.goto(url)
        expect(page.locator("#state")).to_have_text("not ready: no broker")
    expect(page.locator("#state")).to_have_text("the daemon does not answer")


def test_the_page_says_why_it_is_empty_and_what_looks_wrong(page, daemon):
    monitor, url = daemon
    monitor.skipped(["filtered"])
    page.goto(url)
    expect(page.locator("#empty")).to_contain_text("filtered: 1")
    commit(monitor, refusals=["malformed"], detail=f"try --format influx {HOSTILE[0]}")
    expect(page.locator("#empty")).to_contain_text(f"malformed: try --format influx {HOSTILE[0]}")
    expect(page.locator("#state")).to_have_text("refusing everything")
    monitor.processed(5, [])
    monitor.mapping.watch(0, lambda _: {"unmatched_path": HOSTILE[1]})
    monitor.heartbeat()
    expect(page.locator("#empty")).to_contain_text("Waiting for the first bar")
    expect(page.locator("#warnings li")).to_have_text([HOSTILE[1]])
    expect(page.locator("#state")).to_have_text("check the mapping")


def test_unusual_values_are_marked_and_a_long_horizon_is_drawn_whole(page, daemon):
    monitor, url = daemon
    far = [Step(step, None, 1.0, 0.0, 2.0) for step in range(1, 1001)]
    p_values = enumerate([None, 0.001, 0.5], start=1)
    commit(monitor, *(message(seq, seq, 1, p_value=p, forecasts=far) for seq, p in p_values))
    page.goto(url)
    expect(page.locator("#unusual-count")).to_have_text("1")
    page.wait_for_selector("#chart .legend")
    drawn = page.evaluate("Object.fromEntries(chart.data.map((t) => [t.name, t.x]))")
    assert (drawn["Unusual"], drawn["Forecast"][-1]) == ([2], 1003)


def test_latest_value_is_called_unusual_until_a_usual_one_follows(page, daemon):
    monitor, url = daemon
    commit(monitor, message(1, 1, 1), message(2, 9, 1, p_value=0.001))
    page.goto(url)
    expect(page.locator("#value-label")).to_have_text("Latest, unusual")
    expect(page.locator("#rows .value")).to_have_text("9, unusual")
    commit(monitor, message(3, 1, 1, p_value=0.5))
    expect(page.locator("#value-label")).to_have_text("Latest")
    expect(page.locator("#rows .value")).to_have_text("1")
