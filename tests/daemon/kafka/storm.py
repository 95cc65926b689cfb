"""The long fault suite: `make faults`, or `python -m tests.daemon.kafka.storm --help`.

A feed runs all the while. After each fault, every observation so far must have its one result,
byte for byte what an uninterrupted engine gives, and no daemon may have needed a restart. The seed
fixes the faults and their order, though not the timing of the processes.

With `--set kafka.repartition=true` the records have no keys. Each series then goes to a random
partition, and to another whenever all has been answered, so that its order is still determined.
"""

import argparse
import os
import random
import secrets
import signal
import tempfile
import time
from collections import Counter
from contextlib import closing
from functools import partial
from pathlib import Path

from tests.broker import Cluster
from tests.broker.relay import TRANSACTIONAL, Api, Relay
from tests.broker.security import Security
from tests.daemon.feeds import Feed
from tests.daemon.kafka import faults
from tests.daemon.kafka.world import World
from tests.daemon.processes import until

PARTITIONS = 4
TIMEOUT_SECONDS = 4

# These are sent only when a partition is taken over, or when the group rebalances.
_AT_TAKEOVER = (Api.INIT_PRODUCER_ID, Api.FIND_COORDINATOR, Api.OFFSET_FETCH)
_AT_REBALANCE = (Api.JOIN_GROUP, Api.SYNC_GROUP)


class Storm:
    """Each public method but `run` is a fault. Those of brokers and passwords need a `cluster`."""

    def __init__(self, world, relay, seed, cluster=None):
        self.world, self.relay, self.cluster = world, relay, cluster
        self.random, self.daemons = random.Random(seed), []
        self._repartitioned = str(world.settings.get("kafka.repartition")).lower() == "true"
        self._routes, self._router = {}, random.Random(seed)
        self.through_relay = {
            self.deliver_late: 18,
            self.drop: 9,
            self.reset: 4,
            self.delay: 2,
            self.stall: 2,
            self.black_hole: 2,
            self.move_brokers: 2,
        }
        self.weights = self.through_relay | {self.kill_at_step: 2}
        others = [self.kill, self.freeze, self.freeze_at_step, self.leave_and_join, self.fail_send]
        self.weights |= dict.fromkeys(others, 1)
        world.settings |= {"kafka.brokers": relay.address, "kafka.timeout_seconds": TIMEOUT_SECONDS}
        if cluster:
            self.weights |= {self.rotate_password: 2}
            self._password_file = world.folder / f"{world.group}.password"
            self._password_file.write_text(cluster.security.password)
            world.settings |= {
                "kafka.sasl": "SCRAM-SHA-256",
                "kafka.username": cluster.security.username,
                "kafka.password_file": self._password_file,
            }
        if cluster and len(cluster.nodes) > 1:
            self.weights |= {self.kill_leader: 1, self.kill_coordinator: 1}

    def run(self, count, report=print, series=12):
        """Inject so many faults, and return how many of each kind."""
        world, replicas = self.world, len(self.cluster.nodes) if self.cluster else 1
        world.feed = Feed(series, seed=self.random.random())
        world.create(world.input, PARTITIONS, replicas)
        eager = {"segment.ms": 5000, "delete.retention.ms": 5000, "min.cleanable.dirty.ratio": 0.1}
        world.create(world.state, PARTITIONS, replicas, **eager, **{"cleanup.policy": "compact"})
        self.daemons = [world.run(), world.run()]
        self._settle()
        deck, chosen = list(Counter(self.weights).elements()), []
        while len(chosen) < count:
            chosen += self.random.sample(deck, len(deck))
        for number, fault in enumerate(chosen[:count], 1):
            name = " ".join(filter(None, [fault.__name__, fault()]))
            ended = time.monotonic()
            self._settle()
            caught_up = f"caught up in {time.monotonic() - ended:.1f} s"
            report(f"{number} {name}: {caught_up}, {len(world.feed.sent)} observations so far")
        while self.daemons:
            self._stop()
        self._send(60)
        world.run_through(0)
        for command in world.commands:
            assert "Traceback" not in command.log, command.log
        return Counter(chosen[:count])

    # The network

    def deliver_late(self):
        api = self.random.choice([*TRANSACTIONAL, Api.END_TXN, Api.TXN_OFFSET_COMMIT])
        after = self.random.choice([Api.PRODUCE, api, self.random.choice(TRANSACTIONAL)])
        count, reset = self.random.randint(1, 3), self.random.random() < 0.85
        fault = self.relay.deliver_late(
            api, after=after, count=count, reset=reset, patience=2 * TIMEOUT_SECONDS
        )
        self._provoke(api, fault)
        return f"{api.name} after {count} {after.name}"

    def drop(self):
        api = self.random.choice([*Api, *TRANSACTIONAL])
        response, reset = self.random.random() < 0.5, self.random.random() < 0.7
        self._provoke(api, self.relay.drop(api, response=response, reset=reset))
        return f"{api.name} {'response' if response else 'request'}{' and reset' * reset}"

    def reset(self):
        self._load(self.random.uniform(0.1, 0.3))
        self._during(self.relay.reset(self._some_nodes()))

    def delay(self):
        self._during(self.relay.delay(self.random.uniform(0.05, 1), self.random.uniform(1, 3)))

    def stall(self):
        self._during(self.relay.stall(self._some_nodes(), self._outage_seconds()))

    def black_hole(self):
        self._during(self.relay.black_hole(self._some_nodes(), self._outage_seconds()))

    def move_brokers(self):
        self._during(self.relay.move(self._some_nodes()))

    def rotate_password(self):
        """The brokers get the new password a moment before the daemons' file does."""
        password = secrets.token_hex(12)
        self.world.set_password(self.cluster.security.username, password)
        self._during(self.relay.reset(self.relay.nodes))
        self._load(self.random.uniform(0, 2))
        (new := self._password_file.with_suffix(".new")).write_text(password)
        new.replace(self._password_file)

    # The daemons

    def kill(self):
        self._load(self.random.uniform(0, 1))
        self._take().kill()
        self.daemons.append(self.world.run())

    def kill_at_step(self):
        step = self.random.choice(faults.STEPS)
        topic = self._some_stage()
        self._strike(faults.At(step, topic=topic)).wait()
        return f"{step} {topic}"

    def freeze(self):
        self._load(self.random.uniform(0, 1))
        daemon = self._take()
        daemon.signal(signal.SIGSTOP)
        self._wake(daemon)

    def freeze_at_step(self):
        step = self.random.choice(faults.STEPS)
        topic = self._some_stage()
        self._wake(self._strike(faults.At(step, signal.SIGSTOP, topic)))
        self._stop()
        return f"{step} {topic}"

    def leave_and_join(self):
        self.daemons.append(self.world.run())
        self._load(self.random.uniform(0, 2))
        self._stop()

    # The brokers

    def fail_send(self):
        def failures():
            return sum(daemon.log.count("MessageSizeTooLarge") for daemon in self.daemons)

        # A daemon that starts while the limit is so low refuses the topic, as it should.
        until(lambda: all(self.world.get(each, "readyz")[0] == 200 for each in self.daemons))
        before = failures()
        self.world.configure(self.world.output, {"max.message.bytes": 100})
        until(lambda: self._load(0.1) or failures() > before, self.world.logs)
        self.world.configure(self.world.output, {"max.message.bytes": 2**20})

    def kill_leader(self):
        topic = self.random.choice([self.world.input, self.world.output, self.world.state])
        self._kill_leader_of(topic, self.random.randrange(PARTITIONS))

    def kill_coordinator(self):
        producer = self.world.transactional_id(self.random.randrange(PARTITIONS))
        topic, name = self.random.choice(
            [("__consumer_offsets", self.world.group), ("__transaction_state", producer)]
        )
        code = 0
        for character in name:  # Java's hash of a string chooses the partition.
            code = (31 * code + ord(character)) % 2**32
        self._kill_leader_of(topic, min(code, 2**32 - code) % len(self.cluster.nodes))
        return topic

    def _kill_leader_of(self, topic, partition):
        """The broker stays down until the daemons have caught up without it."""
        until(self._in_sync)
        node = self.cluster.nodes[self._topics()[topic].partitions[partition].leader]
        self._load(self.random.uniform(0.2, 1))
        node.kill()
        self._settle()
        node.start()
        node.await_ready()
        until(self._in_sync)

    def _in_sync(self):
        partitions = [each for t in self._topics().values() for each in t.partitions.values()]
        return all(len(each.isrs) == len(each.replicas) for each in partitions)

    def _topics(self):
        return self.world.admin.list_topics(timeout=60).topics

    def _some_stage(self):
        """Return the end of the name of the topic that one of the group's stages writes to."""
        first = self._repartitioned and self.random.random() < 0.7
        return "-repartition" if first else "-forecasts"

    def _some_nodes(self):
        return self.random.sample(self.relay.nodes, self.random.randint(1, len(self.relay.nodes)))

    def _outage_seconds(self):
        return self.random.uniform(0.3, 1.7) * TIMEOUT_SECONDS

    def _provoke(self, api, fault):
        """Make the daemons send the request that a fault is waiting for."""
        if api in _AT_REBALANCE:
            self.daemons.append(self.world.run())
        elif api in _AT_TAKEOVER:
            self._during(self.relay.drop(Api.END_TXN, response=True, reset=True))
        self._during(fault)
        if api in _AT_REBALANCE:
            self._stop()

    def _during(self, fault):
        until(lambda: self._load(0.05) or fault.done(), self.world.logs)
        fault.result()

    def _strike(self, fault):
        daemon = self.world.run(fault=fault)
        # The first stage is sticky, so the newcomer gets it only when the others leave.
        leaving = len(self.daemons) if fault.topic == "-repartition" else 0
        for _ in range(leaving):
            self._stop()
        until(lambda: self._load(0.1) or faults.STRUCK in daemon.log, self.world.logs)
        self.daemons += [self.world.run() for _ in range(leaving)]
        return daemon

    def _wake(self, daemon):
        """Half of the time its partitions have moved for sure, and otherwise they may have."""
        if self.random.random() < 0.5:
            self._settle()
        else:
            self._load(self.random.uniform(1, 4))
        daemon.signal(signal.SIGCONT)
        self.daemons.append(daemon)
        self._load(1)

    def _stop(self):
        daemon = self._take()
        daemon.await_log("serving")
        daemon.signal(signal.SIGTERM)
        assert daemon.wait() == 0, daemon.log

    def _take(self):
        return self.daemons.pop(self.random.randrange(len(self.daemons)))

    def _load(self, seconds):
        for _ in range(round(seconds * 20)):
            self._send(2)
            time.sleep(0.05)

    def _send(self, count):
        for name, value in self.world.feed.take(count):
            key, partition = name, -1
            if self._repartitioned:
                key = None
                partition = self._routes.setdefault(name, self._router.randrange(PARTITIONS))
            self.world.produce([(key, value)], partition=partition, wait=False)

    def _settle(self):
        self._send(20)
        self.world.produce([])  # This waits until the brokers have all that was sent.
        self.world.check()
        self._routes.clear()
        assert all(daemon.alive for daemon in self.daemons), self.world.logs()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--faults", type=int, default=100, help="for each seed")
    parser.add_argument("--series", type=int, default=12, help="400 start worker processes")
    parser.add_argument("--brokers", type=int, default=3)
    parser.add_argument("--seeds", type=int, nargs="+", default=[1, 2, 3, 4, 5])
    parser.add_argument("--set", action="append", default=[], help="a setting for the daemons")
    parser.add_argument("--folder", type=Path, help="where to keep the logs")
    options = parser.parse_args()
    os.environ["DYFOR_MODEL__RUNS"] = "3"  # A light model, for the daemons and the reference.
    kinds, relayed, results = Counter(), 0, Counter()
    with tempfile.TemporaryDirectory() as scratch:
        folder = options.folder or Path(scratch)
        folder.mkdir(parents=True, exist_ok=True)
        security = Security(folder, options.brokers)
        with Cluster(folder, options.brokers, security=security) as cluster:
            for seed in options.seeds:
                with (
                    closing(Relay(security.address("SASL"))) as relay,
                    closing(World(cluster.address, folder)) as world,
                ):
                    print(f"Seed {seed}", flush=True)
                    world.set_password(security.username, security.password)
                    world.settings |= dict(each.split("=", 1) for each in options.set)
                    storm = Storm(world, relay, seed, cluster)
                    struck = storm.run(options.faults, partial(print, flush=True), options.series)
                kinds += {fault.__name__: times for fault, times in struck.items()}
                relayed += sum(struck[fault] for fault in storm.through_relay)
                results += dict(enumerate(map(len, world.feed.expected())))
    print(*(f"{count:4} {kind}" for kind, count in kinds.most_common()), sep="\n")
    print(f"{kinds.total()} faults, {relayed} of them through the relay.")
    print(
        f"{results[0]} forecasts and {results[1]} dead letters: none lost, repeated or different."
    )


if __name__ == "__main__":
    main()
