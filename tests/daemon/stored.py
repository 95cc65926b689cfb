"""State as format 1 stored it, which every later release must go on from.

`python -m tests.daemon.stored` rewrites the files. Once a format is released, they never change.
"""

import base64
import json
import shutil
import tempfile
from contextlib import closing
from pathlib import Path

from dyfor.daemon.embedded.store import DATABASE, Store
from dyfor.daemon.kafka.progress import KEY
from tests.broker import Cluster
from tests.daemon.feeds import Feed
from tests.daemon.kafka import faults
from tests.daemon.kafka.world import World

FOLDER = Path(__file__).parent / "format-1"
GROUP = "format-1"


def feed():
    """Return the feed that the state has seen, ready to go on."""
    seen = Feed(2, flaws=0)
    seen.take(90)
    return seen


def topics():
    """Return the key, value and timestamp of each record of the input and the state."""
    return {
        topic: [(key, base64.b64decode(value), stamp) for key, value, stamp in records]
        for topic, records in json.loads((FOLDER / "topics.json").read_text()).items()
    }


def rewrite(scratch):
    """Kill a daemon while one series has a journal, and the other's last records are waiting."""
    with Cluster(scratch) as cluster, closing(World(cluster.address, scratch, GROUP)) as world:
        world.create(world.input, 1)
        sent = feed().sent
        world.produce(sent[:80])
        daemon = world.run()
        world.messages(world.output, 80)
        daemon.kill()
        world.produce(sent[80:])
        daemon = world.run(fault=faults.stuck_series, settings={"compute.threads": 2})
        world.messages(world.output, 80 + sum(name != faults.SLOW for name, _ in sent[80:]))
        daemon.kill()
        state = {key: (key, value, stamp) for key, value, stamp in world.dump(world.state)}
        dumped = {world.input: world.dump(world.input), world.state: state.values()}
    FOLDER.mkdir(exist_ok=True)
    encoded = {
        topic: [(key, base64.b64encode(value).decode(), stamp) for key, value, stamp in records]
        for topic, records in dumped.items()
    }
    (FOLDER / "topics.json").write_text(json.dumps(encoded) + "\n")
    with Store(scratch / "folder") as store:
        ours = {key.encode(): value for key, value, _ in state.values()}
        store.write(each for each in ours.items() if each[0] not in (KEY, b"owner"))
    shutil.copy(scratch / "folder" / DATABASE, FOLDER)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        rewrite(Path(folder))
