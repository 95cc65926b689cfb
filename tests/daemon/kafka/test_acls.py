"""The ACLs that docs/security.md lists, against a broker with an authorizer."""

import uuid

import pytest
from confluent_kafka.admin import (
    AclBinding,
    AclOperation,
    AclPermissionType,
    ResourcePatternType,
    ResourceType,
)

from tests.daemon.kafka import faults
from tests.daemon.kafka.commands import said
from tests.daemon.processes import until

_WRITTEN = ["WRITE", "DESCRIBE_CONFIGS", "CREATE"]
FOR_THE_DAEMON = {
    "input": ["READ"],
    "group": ["READ"],
    "output": _WRITTEN,
    "letters": _WRITTEN,
    "state": [*_WRITTEN, "READ"],
    "ids": ["WRITE"],
}


def allow(world, **operations):
    """Give the world's user these operations, and Describe, on the resources of these names."""
    others = {
        "group": (ResourceType.GROUP, world.group, ResourcePatternType.LITERAL),
        "ids": (ResourceType.TRANSACTIONAL_ID, f"{world.group}-", ResourcePatternType.PREFIXED),
    }
    bindings = [
        AclBinding(
            *others.get(key)
            or (ResourceType.TOPIC, getattr(world, key), ResourcePatternType.LITERAL),
            f"User:{world.group}",
            "*",
            AclOperation[operation],
            AclPermissionType.ALLOW,
        )
        for key, own in operations.items()
        for operation in [*own, "DESCRIBE"]
    ]
    for created in world.admin.create_acls(bindings).values():
        created.result()
    world.create(f"{world.group}-{uuid.uuid4()}", 1)  # Once this shows, so does all before it.


@pytest.fixture
def world(local_world, cluster):
    """A world whose commands log in as a user that has no ACLs yet."""
    local_world.set_password(local_world.group, "password")
    local_world.create(local_world.input, 1)
    local_world.settings |= {
        "kafka.brokers": cluster.security.address("SASL"),
        "kafka.sasl": "SCRAM-SHA-256",
        "kafka.username": local_world.group,
        "kafka.password": "password",
    }
    return local_world


def test_documented_acls_are_enough_for_the_daemon_and_the_commands(world, tmp_path):
    def state(*arguments):
        return world.dyfor("state", *arguments)

    allow(world, **FOR_THE_DAEMON)
    world.produce([("bad", b"oops")])
    world.send(10)
    daemon = world.run()
    until(lambda: world.group_offset() == 11, world.logs)
    until(lambda: world.get(daemon, "readyz")[0] == 200, world.logs)
    daemon.stop()
    assert "partition dropped" not in daemon.log

    name = world.feed.sent[0][0]
    assert name.encode() in world.dyfor("preview").succeed()
    assert name.encode() in world.dyfor("inspect").succeed()
    assert "Saved" in said(state("save", tmp_path / "saved"))
    assert "Forgot 1 series" in said(state("forget", name))
    assert "Loaded 1 series" in said(state("load", tmp_path / "saved"))
    world.reset_group(3)
    assert "goes on from offset 3" in said(state("resume", "--from=group"))

    assert "ACLs forbid" in state("reprocess").fail(2)
    allow(world, letters=["READ"])
    said(state("reprocess"))
    world.grow(world.input, 2)
    assert "ACLs forbid" in state("move", "--partitioner=crc32").fail(2)
    allow(world, state=["ALTER"])
    assert "Grew" in said(state("move", "--partitioner=crc32"))

    tail = "tail", "--from-start", "--count=1"
    assert "ACLs forbid" in world.dyfor(*tail).fail(2)
    allow(world, output=["READ"])
    assert world.dyfor(*tail).succeed()


def test_documented_acls_are_enough_for_repartitioning(world):
    allow(world, **FOR_THE_DAEMON)
    world.run_through(10)
    world.settings["kafka.repartition"] = True
    assert "ACLs forbid" in world.dyfor("state", "move").fail(2)
    allow(world, internal=FOR_THE_DAEMON["state"])
    said(world.dyfor("state", "move"))
    world.send(10)
    daemon = world.run(fault=faults.quick_purge)
    world.check()
    daemon.await_log("ACLs forbid deleting processed records")
    allow(world, internal=["DELETE"])
    until(lambda: world.start(world.internal) == world.end(world.internal), world.logs)
    daemon.stop()
    assert "partition dropped" not in daemon.log


@pytest.mark.parametrize(
    "without",
    [
        ("input", "READ"),
        ("group", "READ"),
        ("output", "WRITE"),
        ("output", "CREATE"),
        ("state", "DESCRIBE_CONFIGS"),
        ("state", "READ"),
        ("ids", "WRITE"),
    ],
    ids="-".join,
)
def test_missing_acl_ends_the_daemon_with_its_cause(world, without):
    key, operation = without
    allow(world, **FOR_THE_DAEMON | {key: set(FOR_THE_DAEMON[key]) - {operation}})
    world.send(10)
    assert "ACLs forbid" in world.run().fail(2)
