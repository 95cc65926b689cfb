import subprocess
import sys
from pathlib import Path

import pytest

from dyfor.replay.reading import ReadOptions, read

COMMAND = str(Path(sys.executable).with_name("dyfor"))


@pytest.fixture
def reading(tmp_path):
    """Read text or bytes as a file."""

    def read_content(content, name="data.csv", **options):
        file = tmp_path / name
        file.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read(file, ReadOptions(**options))

    return read_content


@pytest.fixture
def rows(reading):
    """Read text or bytes as a file, and return each series' times and values."""

    def read_rows(content, **options):
        return {
            each.name: [(each.times.written(row), each.values[row]) for row in range(len(each))]
            for each in reading(content, **options).series
        }

    return read_rows


@pytest.fixture
def dyfor(tmp_path):
    """Run the installed command in a scratch folder."""

    def run(*arguments, stdin=b"", stdout=subprocess.PIPE, status=0):
        command = [COMMAND, *map(str, arguments)]
        streams = {"input": stdin, "stdout": stdout, "stderr": subprocess.PIPE}
        done = subprocess.run(command, **streams, cwd=tmp_path, timeout=600)
        assert done.returncode == status, done.stderr.decode()
        return done

    run.command = COMMAND
    return run
