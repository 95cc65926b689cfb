import json
import shutil

from tests.daemon import stored


def test_folder_of_format_1_goes_on(dyfor, tmp_path):
    shutil.copy(stored.FOLDER / "state.sqlite", tmp_path)
    feed = stored.feed()
    feed.take(10)
    lines = b"\n".join(message for _, message in feed.sent)
    found = [
        *map(json.loads, dyfor("run", "--state", tmp_path, stdin=lines).succeed().splitlines())
    ]
    assert 10 < len(found) < 20
    assert all(each["seq"] == each["time"] and each["status"] == "ready" for each in found)
