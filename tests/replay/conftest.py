import pytest

from dyfor.replay.reading import ReadOptions, read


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
