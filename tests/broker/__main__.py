"""`make broker`: one broker in the foreground. Its topics go when it ends."""

import signal
import sys
import tempfile
from contextlib import suppress
from pathlib import Path

from . import Cluster, UnavailableError

PORT = 19092


def main():
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        with (
            suppress(KeyboardInterrupt),
            tempfile.TemporaryDirectory(prefix="dyfor-broker-") as folder,
            Cluster(Path(folder), ports=[PORT], thrifty=False) as cluster,
        ):
            print(f"Kafka is ready on {cluster.address}. Ctrl-C stops it.", flush=True)
            cluster.nodes[0].process.wait()
            sys.exit(f"The broker stopped:\n{cluster.nodes[0].log_tail()}")
    except UnavailableError as error:
        sys.exit(str(error))


main()
