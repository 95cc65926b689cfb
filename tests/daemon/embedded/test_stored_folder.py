import json
import shutil

import pytest

from tests.daemon import stored


@pytest.mark.parametrize("folder", stored.FOLDERS, ids=lambda folder: folder.name)
def test_folder_of_a_released_format_goes_on(dyfor, tmp_path, folder):
    shutil.copy(folder / "state.sqlite", tmp_path)
    feed = stored.feed()
    feed.take(10)
    lines = b"\n".join(message for _, message in feed.sent)
    found = [
        *map(json.loads, dyfor("run", "--state", tmp_path, stdin=lines).succeed().splitlines())
    ]
    assert 10 < len(found) < 20
    assert all(each["seq"] == each["time"] and each["status"] == "ready" for each in found)
