"""The deployment files, under each format's own checker, and against a real daemon where one can run on them."""

import json
import re
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import yaml

from daemon.settings import Settings, load_settings
from tests.clients import MqttClient
from tests.daemon.web.support import port_of
from tests.servers import Mosquitto, Valkey, program
from tests.support import ROOT

DEPLOY = ROOT / "deploy"
COMPOSE = yaml.safe_load((DEPLOY / "compose/compose.yaml").read_text())
DOCKERFILE = (ROOT / "Dockerfile").read_text()
UNIT = (DEPLOY / "systemd/indexd.service").read_text()
TOOLS = Path(sys.executable).parent


def check(*command, **options):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, timeout=240, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout + done.stderr


def test_the_dockerfile_passes_hadolint():
    assert check(TOOLS / "hadolint", "--failure-threshold", "style", ROOT / "Dockerfile") == ""


def test_what_the_image_copies_builds_a_whole_wheel(tmp_path):
    copied = {name for line in re.findall(r"^COPY (?!--from)(.*) \S+$", DOCKERFILE, re.M) for name in line.split()}
    assert copied == set(re.findall(r"^!(.*)", (ROOT / ".dockerignore").read_text(), re.M))
    for name in copied:
        if (ROOT / name).is_dir():
            shutil.copytree(ROOT / name, tmp_path / name, ignore=shutil.ignore_patterns("__pycache__"))
        else:
            shutil.copy(ROOT / name, tmp_path)
    check(sys.executable, "-m", "hatchling", "build", "--target", "wheel", cwd=tmp_path)
    [wheel] = (tmp_path / "dist").glob("*.whl")
    with zipfile.ZipFile(wheel) as archive:
        assert {"daemon/web/static/index.html", "indexcalc/shipped/SOLHBB.toml"} <= set(archive.namelist())


def test_compose_follows_its_schema_and_publishes_on_loopback_only():
    check(TOOLS / "check-jsonschema", "--builtin-schema", "vendor.compose-spec", DEPLOY / "compose/compose.yaml")
    assert all(port.startswith("127.0.0.1:") for each in COMPOSE["services"].values() for port in each["ports"])


def test_composes_single_kafka_node_can_hold_groups_and_transactions():
    settings = COMPOSE["services"]["kafka"]["environment"]
    for name in (
        "OFFSETS_TOPIC_REPLICATION_FACTOR",
        "TRANSACTION_STATE_LOG_REPLICATION_FACTOR",
        "TRANSACTION_STATE_LOG_MIN_ISR",
    ):
        assert settings[f"KAFKA_{name}"] == "1"


def test_the_status_page_stays_on_the_service_while_no_worker_is_ready():
    assert yaml.safe_load((DEPLOY / "kubernetes/service.yaml").read_text())["spec"]["publishNotReadyAddresses"]


def test_the_kubernetes_manifests_are_valid():
    names = yaml.safe_load((DEPLOY / "kubernetes/kustomization.yaml").read_text())["resources"]
    assert check(TOOLS / "kubernetes-validate", "--strict", *names, cwd=DEPLOY / "kubernetes").count("passed") == 4


def test_the_systemd_unit_is_valid(tmp_path):
    (unit := tmp_path / "indexd.service").write_text(UNIT.replace("/opt/indexd/bin", str(TOOLS)))
    assert "indexd.service" not in check(program("systemd-analyze"), "verify", unit)  # no warning either


def test_every_variable_is_a_setting():
    texts = [DOCKERFILE, *(path.read_text() for path in DEPLOY.rglob("*.*"))]
    names = {name.lower() for text in texts for name in re.findall(r"INDEXD_([A-Z_]+)", text)}
    assert names and names <= set(Settings.model_fields)
    stored = yaml.safe_load((DEPLOY / "kubernetes/settings.yaml").read_text())["data"]
    for variables in (stored, COMPOSE["services"]["indexd"]["environment"]):
        fixed = {name.removeprefix("INDEXD_").lower(): value for name, value in variables.items() if "$" not in value}
        assert load_settings(**fixed).kafka.startswith("kafka:")


def test_every_alert_fires_in_promtools_tests():
    check(program("promtool"), "check", "config", "prometheus.yml", cwd=DEPLOY / "prometheus")
    check(program("promtool"), "test", "rules", "alerts.test.yml", cwd=DEPLOY / "prometheus")
    rules, tests = ((DEPLOY / "prometheus" / name).read_text() for name in ("alerts.yml", "alerts.test.yml"))
    alerts = set(re.findall(r"alert: (\w+)", rules))
    assert alerts == set(re.findall(r'alertname="(\w+)"', tests))
    assert alerts == set(re.findall(r"`(Indexd\w+)`", (ROOT / "docs/deploying.md").read_text()))


def compose_mosquitto(directory):
    lines = (DEPLOY / "compose/mosquitto.conf").read_text().replace("/mosquitto/data", str(directory)).splitlines()
    return Mosquitto(directory, *(line for line in lines if not line.startswith("listener")))


def test_composes_mosquitto_keeps_a_long_queue_through_a_restart(tmp_path, stack, subscribe):
    broker = stack.enter_context(compose_mosquitto(tmp_path / "mosquitto"))
    away = MqttClient(broker.port)
    away.close()
    subscribe(broker, "other").send("index.closes", *({"seq": n} for n in range(1_500)))
    broker.process.terminate()
    broker.process.wait()
    broker.start()
    stack.callback(away.close)
    away._client.reconnect()
    away._client.loop_start()
    assert len(away.wait_for("index.closes", 1_500)) == 1_500


def test_a_daemon_on_composes_servers_is_healthy_and_exports_what_the_alerts_name(tmp_path, stack, run):
    redis = stack.enter_context(Valkey(tmp_path / "redis", *COMPOSE["services"]["redis"]["command"][1:]))
    broker = stack.enter_context(compose_mosquitto(tmp_path / "mosquitto"))
    daemon = run("--redis", redis.url, "--mqtt", broker.url)
    port = port_of(daemon).wait_until_ready()
    assert port.get("/readyz")["hazards"] == []
    check(program("promtool"), "check", "metrics", input=port.request("/metrics").text)

    families = port.families()
    exported = {each.name + ("_total" if each.type == "counter" else "") for each in families}
    samples = [sample for each in families for sample in each.samples]
    rules = (DEPLOY / "prometheus/alerts.yml").read_text()
    assert set(re.findall(r"indexd_\w+", rules)) <= exported | {sample.name for sample in samples}
    selectors = re.findall(r'(indexd_\w+)\{(\w+)=~?"([^"]+)"', rules)
    assert selectors
    for name, label, values in selectors:
        assert set(values.split("|")) <= {sample.labels[label] for sample in samples if sample.name == name}
    documented = set(re.findall(r"`(indexd_\w+)", (ROOT / "docs/http.md").read_text()))
    assert documented == {name for name in exported if name.startswith("indexd_")}

    health = [sys.executable, *json.loads(re.search(r"^ +CMD (.*)", DOCKERFILE, re.M)[1])[1:]]
    check(*health, env={"INDEXD_HTTP": port.address})
    assert daemon.stop() == 0
    assert subprocess.run(health, env={"INDEXD_HTTP": port.address}, capture_output=True).returncode == 1
