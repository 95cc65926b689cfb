import time

import pytest

from tests.broker.security import SASL_SESSION_MS


@pytest.fixture
def security(cluster):
    return cluster.security


def login(security, listener, sasl=None, **others):
    chosen = {"brokers": security.address(listener)}
    if listener != "SASL":
        chosen["ca_file"] = security.folder / "ca.pem"
    if listener == "MUTUAL":
        chosen["certificate_file"] = security.folder / "client.pem"
        chosen["key_file"] = security.folder / "client.key"
    if sasl:
        chosen |= {"sasl": sasl, "username": security.username}
    settings = {f"kafka.{name}": value for name, value in (chosen | others).items() if value}
    return settings | {"log.level": "debug"}


@pytest.mark.parametrize(
    ("listener", "sasl"),
    [
        ("TLS", None),
        ("MUTUAL", None),
        ("SASLTLS", "PLAIN"),
        ("SASLTLS", "SCRAM-SHA-256"),
        ("SASLTLS", "SCRAM-SHA-512"),
    ],
)
def test_logs_in_and_keeps_the_secret(local_world, security, listener, sasl):
    local_world.create(local_world.input, 1)
    env = {"DYFOR_KAFKA__PASSWORD": security.password} if sasl else {}
    options = {"settings": login(security, listener, sasl), "env": env}
    daemon = local_world.run_through(20, **options)
    shown = local_world.dyfor("config", **options).succeed().decode()
    assert security.password not in daemon.log + shown


def test_logins_expire_in_the_middle_of_the_work(local_world, security, tmp_path):
    (file := tmp_path / "password").write_text(f"{security.password}\n")
    local_world.create(local_world.input, 1)
    daemon = local_world.run(settings=login(security, "SASL", "PLAIN", password_file=file))
    daemon.await_log("partition ready")
    for _ in range(15):
        local_world.send(5)
        time.sleep(SASL_SESSION_MS / 1000 / 5)
    local_world.check()
    assert security.password not in daemon.log


@pytest.mark.parametrize(
    ("listener", "sasl", "changes", "cause"),
    [
        ("SASL", "PLAIN", {"password": "wrong-secret"}, "cannot log in"),
        ("SASLTLS", "SCRAM-SHA-512", {"password": "wrong-secret"}, "cannot log in"),
        ("SASL", "PLAIN", {"password_file": "absent"}, "cannot read kafka.password_file"),
        ("TLS", None, {"ca_file": None, "tls": True}, "certificate verify failed"),
        ("TLS", None, {"ca_file": "absent"}, "cannot use kafka.ca_file"),
    ],
)
def test_wrong_credentials_end_it_at_once(local_world, security, listener, sasl, changes, cause):
    daemon = local_world.run(settings=login(security, listener, sasl, **changes))
    assert cause in daemon.fail(2)
    assert "wrong-secret" not in daemon.log


@pytest.mark.parametrize(
    ("listener", "changes"),
    [
        ("MUTUAL", {"certificate_file": None, "key_file": None}),
        ("SASL", {}),
        ("TLS", {"ca_file": None}),
    ],
)
def test_broker_that_hangs_up_gets_a_hint(local_world, security, listener, changes):
    command = local_world.dyfor("tail", settings=login(security, listener, **changes))
    assert command.wait() in (1, 2)
    assert "TLS" in command.log
    assert "Traceback" not in command.log
