"""The manual's examples run, and its links lead somewhere.

A `python` or `console` block is run, in order with the others of its page, and a `toml` block must
load as settings. An `sh` block needs a broker or more, and is not run.
"""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

from dyfor.config.settings import load

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```(\w+)\n(.*?)^```", re.MULTILINE | re.DOTALL)

pytestmark = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def test_examples_run(page, tmp_path):
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    for language, code in BLOCK.findall(page.read_text()):
        if language == "toml" and "_file" not in code:
            (tmp_path / "dyfor.toml").write_text(code)
            load(tmp_path / "dyfor.toml")
        elif language in ("python", "console"):
            script = "\n".join(line[2:] for line in code.splitlines() if line.startswith("$ "))
            shell = ["bash", "-eo", "pipefail", "-c", script]
            command = shell if language == "console" else [sys.executable, "-c", code]
            done = subprocess.run(
                command,
                cwd=tmp_path,
                env=os.environ | {"PATH": path},
                capture_output=True,
                text=True,
            )
            assert done.returncode == 0, code + done.stderr


def test_links_lead_somewhere(page):
    for target in re.findall(r"\]\((?!http)([^)]+)\)", BLOCK.sub("", page.read_text())):
        name, _, anchor = target.partition("#")
        file = page.parent / name if name else page
        assert file.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", file.read_text(), re.MULTILINE)
            assert anchor in {re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings}
