"""Apache Kafka from its own jars, as processes that a test may kill and start again."""

import base64
import hashlib
import os
import shutil
import socket
import subprocess
import tempfile
import time
import uuid
from pathlib import Path

HERE = Path(__file__).parent
START_SECONDS = 180
VERSION = os.environ.get("KAFKA_VERSION", "4.1.1")

# The quick compiler alone, and no parallel collector: a test's broker lives for minutes.
_THRIFTY = ["-Xmx400m", "-XX:TieredStopAtLevel=1", "-XX:+UseSerialGC"]
# The heap and the collector that Kafka's own start script gives a broker.
_USUAL = ["-Xms1g", "-Xmx1g", "-XX:+UseG1GC", "-XX:MaxGCPauseMillis=20"]
_HANDED_OUT = set()


class UnavailableError(Exception):
    """This machine cannot run a broker."""


def jars():
    """Return the folder of Kafka's jars, which Maven fetches once into the user's cache."""
    pom = HERE / "pom.xml"
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "dyfor")
    folder = cache / f"kafka-{VERSION}-{hashlib.sha256(pom.read_bytes()).hexdigest()[:12]}"
    if not shutil.which("java") or not (folder.exists() or shutil.which("mvn")):
        raise UnavailableError(
            "A Kafka broker needs Java 17 and Maven: apt-get install openjdk-17-jre-headless maven"
        )
    if not folder.exists():
        cache.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=cache) as scratch:
            goal = ["dependency:copy-dependencies", f"-DoutputDirectory={scratch}/jars"]
            done = subprocess.run(
                ["mvn", "-q", "-B", "-f", pom, f"-Dkafka.version={VERSION}", *goal],
                capture_output=True,
                text=True,
            )
            if done.returncode:
                raise UnavailableError(f"Maven could not fetch Kafka:\n{done.stdout[-1000:]}")
            if not folder.exists():  # Another run may have been quicker.
                Path(scratch, "jars").rename(folder)
    return folder


def free_ports(count):
    """Return unused ports below those that the system hands to clients.

    So no connection can take a broker's port while it is down.
    """
    ports = set()
    while len(ports) < count:
        port = 20000 + uuid.uuid4().int % 12000
        if port not in _HANDED_OUT and _is_free(port):
            ports.add(port)
    _HANDED_OUT.update(ports)
    return list(ports)


def _is_free(port):
    with socket.socket() as probe:
        probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        try:
            probe.bind(("127.0.0.1", port))
        except OSError:
            return False
    return True


class Node:
    """One process that is both a broker and a controller."""

    def __init__(self, folder, properties, flags):
        folder.mkdir(parents=True)
        self.process = None
        self._config, self._log = folder / "server.properties", folder / "server.log"
        properties = properties | {"log.dirs": folder / "data"}
        self._config.write_text("".join(f"{key}={value}\n" for key, value in properties.items()))
        logging = f"-Dlog4j2.configurationFile={HERE / 'log4j2.properties'}"
        self._java = ["java", *flags, logging, "-cp", f"{jars()}/*"]

    def format(self, cluster_id, options):
        tool = ["kafka.tools.StorageTool", "format", f"--cluster-id={cluster_id}"]
        done = subprocess.run(
            [*self._java, *tool, "-c", self._config, *options], capture_output=True, text=True
        )
        if done.returncode:
            raise UnavailableError(f"Kafka could not format its storage:\n{done.stderr[-1000:]}")

    def start(self):
        with self._log.open("w") as log:
            command = [*self._java, "kafka.Kafka", self._config]
            self.process = subprocess.Popen(command, stdout=log, stderr=log)

    def await_ready(self):
        deadline = time.monotonic() + START_SECONDS
        while "Kafka Server started" not in self._log.read_text():
            if self.process.poll() is not None or time.monotonic() > deadline:
                raise RuntimeError(f"the broker did not start:\n{self.log_tail()}")
            time.sleep(0.2)

    def kill(self):
        if self.process:
            self.process.kill()
            self.process.wait()

    def log_tail(self):
        return self._log.read_text()[-2000:]


class Cluster:
    """One broker or several. `security` adds listeners, and `properties` override the rest."""

    def __init__(self, folder, size=1, *, ports=None, security=None, properties=None, thrifty=True):
        if ports and not all(map(_is_free, ports)):
            raise UnavailableError(f"Port {ports[0]} is taken. Is a broker running already?")
        spare = free_ports(2 * size)
        ports, controllers = ports or spare[:size], spare[size:]
        self.address = ",".join(f"127.0.0.1:{port}" for port in ports)
        self.security = security
        self.nodes = [
            Node(
                folder / f"node-{node}",
                _properties(node, ports[node], controllers, security) | (properties or {}),
                _THRIFTY if thrifty else _USUAL,
            )
            for node in range(size)
        ]

    def __enter__(self):
        cluster_id = base64.urlsafe_b64encode(b"\0" + uuid.uuid4().bytes[1:]).decode().rstrip("=")
        try:
            for node in self.nodes:
                node.format(cluster_id, self.security.format_options if self.security else [])
                node.start()
            for node in self.nodes:
                node.await_ready()
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_):
        for node in self.nodes:
            node.kill()


def _properties(node, port, controllers, security):
    size = len(controllers)
    listeners = {"PLAINTEXT": ("PLAINTEXT", port)} | (security.listeners(node) if security else {})
    public = ",".join(f"{name}://127.0.0.1:{port}" for name, (_, port) in listeners.items())
    protocols = ",".join(f"{name}:{protocol}" for name, (protocol, _) in listeners.items())
    voters = ",".join(f"{each}@127.0.0.1:{port}" for each, port in enumerate(controllers))
    return {
        "process.roles": "broker,controller",
        "node.id": node,
        "controller.quorum.voters": voters,
        "controller.listener.names": "CONTROLLER",
        "listeners": f"{public},CONTROLLER://127.0.0.1:{controllers[node]}",
        "advertised.listeners": public,
        "listener.security.protocol.map": f"{protocols},CONTROLLER:PLAINTEXT",
        "default.replication.factor": size,
        "min.insync.replicas": min(2, size),
        "offsets.topic.replication.factor": size,
        "offsets.topic.num.partitions": size,
        "transaction.state.log.replication.factor": size,
        "transaction.state.log.min.isr": min(2, size),
        "transaction.state.log.num.partitions": size,
        "transaction.abort.timed.out.transaction.cleanup.interval.ms": 1000,
        "group.initial.rebalance.delay.ms": 0,
        "group.min.session.timeout.ms": 1000,
        "broker.heartbeat.interval.ms": 500,
        "broker.session.timeout.ms": 4000,
        "log.cleaner.backoff.ms": 500,
        "log.cleaner.dedupe.buffer.size": 8 * 2**20,
    } | (security.properties if security else {})
