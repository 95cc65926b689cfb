"""What can be checked of the deployment files without Docker, a cluster or a running systemd."""

import re
import subprocess
import sys
from pathlib import Path
from typing import get_args

import kubernetes_validate
import yaml

from dyfor.config.model import Profile
from dyfor.config.settings import load

ROOT = Path(__file__).parents[2]
DEPLOY = ROOT / "deploy"
COMPOSE = yaml.safe_load((DEPLOY / "compose.yaml").read_text())
MANIFESTS = {
    each["kind"]: each
    for each in yaml.safe_load_all((DEPLOY / "kubernetes" / "dyfor.yaml").read_text())
}


def test_compose_follows_its_schema():
    check = [sys.executable, "-m", "check_jsonschema", "--builtin-schema", "vendor.compose-spec"]
    subprocess.run([*check, DEPLOY / "compose.yaml"], check=True)


def test_compose_mounts_what_exists_and_publishes_only_on_loopback():
    for service in COMPOSE["services"].values():
        for source, *_ in (volume.split(":") for volume in service.get("volumes", ())):
            assert source in COMPOSE["volumes"] or (DEPLOY / source).exists()
        assert all(port.startswith("127.0.0.1:") for port in service.get("ports", ()))


def test_dyfor_accepts_the_settings_of_compose(monkeypatch):
    service = COMPOSE["services"]["dyfor"]
    for name, value in service["environment"].items():
        monkeypatch.setenv(name, value)
    settings = load()
    assert settings.kafka.brokers == "kafka:9092"
    assert set(settings.monitor.series) < {file.stem for file in ROOT.glob("cli/demo/samples/*")}
    assert int(service["stop_grace_period"].removesuffix("s")) > settings.daemon.stop_seconds


def test_the_manifests_follow_their_schemas():
    for kind, manifest in MANIFESTS.items():
        assert kubernetes_validate.validate(manifest, kubernetes_validate.latest_version(), True)
        assert manifest["metadata"]["name"] == "dyfor", kind


def test_dyfor_accepts_the_settings_of_the_manifests(tmp_path):
    file = tmp_path / "dyfor.toml"
    file.write_text(MANIFESTS["ConfigMap"]["data"]["dyfor.toml"])
    settings, pod = load(file), MANIFESTS["Deployment"]["spec"]["template"]["spec"]
    assert pod["terminationGracePeriodSeconds"] > settings.daemon.stop_seconds
    assert pod["containers"][0]["resources"]["requests"]["cpu"] == str(settings.threads)


def test_systemd_has_no_complaint_about_the_unit(program, tmp_path):
    unit = tmp_path / "dyfor.service"
    text = (DEPLOY / "systemd" / unit.name).read_text()
    unit.write_text(text.replace("/opt/dyfor/bin", str(Path(sys.executable).parent)))
    verify = [program("systemd-analyze"), "verify", unit]
    result = subprocess.run(verify, capture_output=True, text=True, check=True)
    assert unit.name not in result.stderr


def test_the_image_compiles_every_profile_and_is_not_root():
    text = (DEPLOY / "Dockerfile").read_text()
    assert re.findall(r"for profile in (.*);", text) == [" ".join(get_args(Profile))]
    assert int(re.findall(r"^USER (\d+)", text, re.M)[-1]) > 0
