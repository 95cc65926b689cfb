import re
import subprocess
from pathlib import Path

import yaml

ROOT = Path(__file__).parents[2]
PROMETHEUS = ROOT / "deploy" / "prometheus"
ALERTS = re.findall(r"- alert: (\w+)", (PROMETHEUS / "alerts.yml").read_text())


def test_promtool_accepts_the_configuration_and_the_rules_pass_their_tests(program):
    for check in ("check config prometheus.yml", "test rules alerts_test.yml"):
        subprocess.run([program("promtool"), *check.split()], cwd=PROMETHEUS, check=True)


def test_every_alert_is_seen_to_fire():
    tests = yaml.safe_load((PROMETHEUS / "alerts_test.yml").read_text())["tests"]
    cases = [case for test in tests for case in test["alert_rule_test"]]
    assert {case["alertname"] for case in cases if case["exp_alerts"]} == set(ALERTS)


def test_the_manual_explains_every_alert():
    manual = (ROOT / "docs" / "operations.md").read_text()
    assert re.findall(r"^\| `(Dyfor\w+)` \|", manual, re.M) == ALERTS
