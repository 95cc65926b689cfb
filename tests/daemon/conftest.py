from importlib.resources import files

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


@pytest.fixture
def real_file(tmp_path):
    """Two real monthly series in one file, their rows taking turns."""
    samples = files("dyfor.cli.demo") / "samples"
    rows = [
        (line, name)
        for name in ("orange-juice-price", "sea-temperature")
        for line in (samples / f"{name}.csv").read_text().splitlines()[1:151]
    ]
    rows.sort(key=lambda row: row[0][:10])
    file = tmp_path / "real.csv"
    file.write_text("unique_id,ds,y\n" + "".join(f"{name},{line}\n" for line, name in rows))
    return file
