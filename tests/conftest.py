"""Fixtures that several folders of tests share."""

import os
import re
import shutil

import pytest

from tests.daemon.processes import Command


@pytest.fixture
def dyfor(tmp_path):
    """Start `dyfor` commands, and end whichever are left afterwards."""
    commands = []

    def start(*arguments, **options):
        quiet = ["--http=off"] if arguments[0] == "run" else []
        commands.append(Command(tmp_path, *arguments, *quiet, **options))
        return commands[-1]

    yield start
    for command in commands:
        command.kill()


@pytest.fixture(scope="session")
def program():
    """Find a program under any of its names. Without it a test is skipped, or fails under CI."""

    def find(*names):
        if found := next(filter(None, map(shutil.which, names)), None):
            return found
        give_up = pytest.fail if os.environ.get("CI") else pytest.skip
        return give_up(f"this test needs {names[0]} on the PATH")

    return find


# Playwright holds the thread's event loop while it is open, which would break `asyncio.run` in
# every later test. So the browser lasts for one module, which must run its own loops in threads.
@pytest.fixture(scope="module")
def browser(program):
    from playwright.sync_api import sync_playwright

    chromium = program("chromium", "chromium-browser", "google-chrome")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium)


@pytest.fixture
def page(browser):
    """A browser tab. A script error, a dialog or a request to the outside fails the test."""
    problems = []

    def refuse(route):
        problems.append(f"request to {route.request.url}")
        route.abort()

    def dismiss(dialog):
        problems.append(f"dialog: {dialog.message}")
        dialog.dismiss()

    with browser.new_context(viewport={"width": 1360, "height": 900}) as context:
        context.route(re.compile(r"^https?://(?!127\.0\.0\.1[:/])"), refuse)
        tab = context.new_page()
        tab.on("pageerror", lambda error: problems.append(f"script error: {error}"))
        tab.on("dialog", dismiss)
        yield tab
    assert not problems
