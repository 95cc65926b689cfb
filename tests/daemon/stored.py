"""State as each released format stored it, which every later release must go on from.

It comes from a daemon that was killed while one series had a journal and the last records of the
other were pending. The folder holds the same series as the topics. From format 2 on there is also a
group that repartitions, which was stopped at rest.

`python -m tests.daemon.stored` writes the present format's files, unless their folder exists. Once
a format is released, they never change.
"""

import base64
import json
import shutil
import tempfile
from contextlib import closing
from pathlib import Path

from dyfor.daemon.embedded.store import DATABASE, Store
from dyfor.daemon.kafka.offsets import KEY
from dyfor.engine import snapshot
from tests.broker import Cluster
from tests.daemon.feeds import Feed
from tests.daemon.kafka import faults
from tests.daemon.kafka.world import World

FOLDERS = sorted(Path(__file__).parent.glob("format-*"))
"""Each folder's name is also that of its group."""
REPARTITIONED = "repartitioned.json"


def feed():
    """Return the feed that the state has seen, ready to go on."""
    seen = Feed(2, flaws=0)
    seen.take(90)
    return seen


def topics(file):
    """Return the key, value and timestamp of each record of the topics in a file."""
    return {
        topic: [(key, base64.b64decode(value), stamp) for key, value, stamp in records]
        for topic, records in json.loads(file.read_text()).items()
    }


def write(folder, scratch):
    """Write the fixtures of the present format. Raises `FileExistsError` rather than overwrite."""
    folder.mkdir()
    sent = feed().sent
    with Cluster(scratch) as cluster:
        with closing(World(cluster.address, scratch, folder.name)) as world:
            world.create(world.input, 1)
            world.settings["state.expire_after"] = "520w"
            world.produce(sent[:80])
            daemon = world.run()
            world.messages(world.output, 80)
            daemon.kill()
            world.produce(sent[80:])
            daemon = world.run(fault=faults.stuck_series, settings={"compute.threads": 2})
            world.messages(world.output, 80 + sum(name != faults.SLOW for name, _ in sent[80:]))
            daemon.kill()
            state = _save(folder / "topics.json", world, world.input)
        with closing(World(cluster.address, scratch, "repartitioned")) as world:
            world.create(world.input, 1)
            world.produce(sent[:3])
            daemon = world.run(settings={"kafka.repartition": "true"})
            world.messages(world.output, 3)
            daemon.stop()
            _save(folder / REPARTITIONED, world, f"{world.group}-repartition")
    with Store(scratch / "folder") as store:
        ours = {key.encode(): value for key, value, _ in state}
        store.write(each for each in ours.items() if each[0] not in (KEY, b"owner"))
    shutil.copy(scratch / "folder" / DATABASE, folder)


def _save(file, world, source):
    """Write a topic and the compacted state to a file, and return the state."""
    state = {record[0]: record for record in world.dump(world.state)}.values()
    encoded = {
        topic: [(key, base64.b64encode(value).decode(), stamp) for key, value, stamp in records]
        for topic, records in {source: world.dump(source), world.state: state}.items()
    }
    file.write_text(json.dumps(encoded) + "\n")
    return state


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        write(Path(__file__).parent / f"format-{snapshot.VERSION}", Path(temporary))
