import pytest

from dyfor.daemon.compute.cache import ForecasterCache, capacity


class Visitor:
    def __init__(self, capacity):
        self.cache, self.uses = ForecasterCache(capacity), {}

    def hits(self, keys):
        count = 0
        for key in keys:
            count += self.cache.take(key) is not None
            self.uses[key] = self.cache.put(key, "forecaster", 1, self.uses.get(key, 0))
        return count


def test_series_that_take_turns_hit_as_often_as_they_fit():
    visitor = Visitor(90)
    assert [visitor.hits(range(100)) for _ in range(3)] == [0, 90, 90]
    assert len(visitor.cache) == 90


def test_idle_series_give_way_to_active_ones():
    visitor = Visitor(10)
    visitor.hits(range(10))
    assert [visitor.hits(range(10, 20)) for _ in range(3)] == [0, 0, 10]


@pytest.mark.parametrize(
    ("line", "file"),
    [
        ("0::/system.slice/dyfor.service", "system.slice/memory.max"),
        ("4:memory:/kubepods/pod1", "memory/memory.limit_in_bytes"),
    ],
)
@pytest.mark.parametrize(("limit", "megabytes"), [(2**29, 1024), (3 * 2**30, 1536), ("max", 2048)])
def test_auto_is_half_of_the_memory_limit(tmp_path, monkeypatch, line, file, limit, megabytes):
    monkeypatch.setattr("os.sysconf", lambda name: 2**17)
    for path, text in {"proc/self/cgroup": line, f"sys/fs/cgroup/{file}": limit}.items():
        (tmp_path / path).parent.mkdir(parents=True)
        (tmp_path / path).write_text(f"{text}\n")
    assert capacity("auto", tmp_path) == megabytes * 2**20
    assert capacity(5000, tmp_path) == 5000 * 2**20
