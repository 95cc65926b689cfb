from importlib.resources import files

import pytest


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
