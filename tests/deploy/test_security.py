"""TLS and passwords, against real Redis, Mosquitto and Tansu."""

import subprocess
from contextlib import ExitStack
from types import SimpleNamespace
from urllib.parse import quote

import pytest

from daemon.embedded.servers import LOOPBACK
from tests.clients import indexd, table, write_messages
from tests.daemon.web.support import port_of
from tests.equities import closes, fx, share
from tests.proxy import TlsFront
from tests.servers import Mosquitto, Server, Tansu, program

PASSWORD, WRONG = "Sesame/@:%41 #?", "Barley/@:%41"


class Redis(Server):
    def command(self):
        ports = ["--bind", LOOPBACK, "--port", "0", "--tls-port", str(self.port)]
        files = ["--tls-cert-file", "../server.crt", "--tls-key-file", "../server.key"]
        login = ["--tls-ca-cert-file", "../ca.crt", "--requirepass", PASSWORD]
        return [program("redis-server"), *ports, *files, *login, "--appendonly", "yes", "--save", ""]


@pytest.fixture(scope="module")
def servers(tmp_path_factory):
    """Both ask for a client certificate and a password."""
    home = tmp_path_factory.mktemp("tls")

    def certificate(name, *more):
        key = ["-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-nodes", "-keyout", f"{name}.key"]
        command = [program("openssl"), "req", "-x509", *key, "-out", f"{name}.crt", "-subj", f"/CN={name}", *more]
        subprocess.run(command, cwd=home, check=True, capture_output=True)

    for name in ("ca", "stranger"):
        certificate(name, "-addext", "keyUsage=critical,keyCertSign")
    signed = ["-CA", "ca.crt", "-CAkey", "ca.key", "-addext", "basicConstraints=CA:FALSE"]
    certificate("server", *signed, "-addext", f"subjectAltName=IP:{LOOPBACK}")
    certificate("client", *signed)
    subprocess.run([program("mosquitto_passwd"), "-c", "-b", home / "passwords", "indexd", PASSWORD], check=True)
    settings = ["cafile ../ca.crt", "certfile ../server.crt", "keyfile ../server.key", "require_certificate true"]
    with ExitStack() as stack:
        redis = stack.enter_context(Redis(home / "redis"))
        mqtt = stack.enter_context(Mosquitto(home / "mosquitto", *settings, "password_file ../passwords"))

        def environment(redis_password=PASSWORD, mqtt_password=PASSWORD, ca="ca", host=LOOPBACK):
            return {
                "INDEXD_REDIS": f"rediss://:{quote(redis_password, safe='')}@{host}:{redis.port}",
                "INDEXD_MQTT": f"mqtts://indexd:{quote(mqtt_password, safe='')}@{host}:{mqtt.port}",
                "INDEXD_TLS_CA_FILE": str(home / f"{ca}.crt"),
                "INDEXD_TLS_CERT_FILE": str(home / "client.crt"),
                "INDEXD_TLS_KEY_FILE": str(home / "client.key"),
                "INDEXD_LOG_LEVEL": "debug",
            }

        facts = [share("A"), *closes("A", "2024-03-04", 100, 110), *fx("2024-03-04", 1.25, 1.25)]
        file = write_messages(home / "facts.jsonl", facts)
        yield SimpleNamespace(redis=redis, mqtt=mqtt, environment=environment, file=file, home=home)


def assert_discreet(*sources):
    """Of daemons, finished commands and texts."""
    for source in sources:
        if hasattr(source, "log_path"):
            source = source.log_path.read_text() + source.log_path.with_suffix(".out").read_text()
        text = source if isinstance(source, str) else source.stdout + source.stderr
        assert text and "Sesame" not in text and "Barley" not in text


def test_facts_in_and_closes_out(servers, run):
    in_urls = servers.environment()
    apart = in_urls | {"INDEXD_REDIS": f"rediss://{servers.redis.address}", "INDEXD_REDIS_PASSWORD": PASSWORD}
    apart |= {"INDEXD_MQTT": f"mqtts://{servers.mqtt.address}", "INDEXD_MQTT_PASSWORD": PASSWORD}
    apart |= {"INDEXD_MQTT_USERNAME": "indexd"}
    daemon = run("--clock", "feed", "--start", "2024-03-04", "--index", "SOLBKSEW", env=in_urls).ready()
    fed, port = indexd("feed", servers.file, env=apart), port_of(daemon)
    daemon.wait_for("close", date="2024-03-05")
    status = indexd("status", "--clock", "feed", env=apart)
    assert table(status)[0]["level"] == port.get("/api/indices/SOLBKSEW")["close"]["level"] == "110.00"
    pages = [port.request(path).text for path in ("/readyz", "/metrics", "/api/indices")]
    assert daemon.stop() == 0 and not daemon.events("disconnected")
    assert_discreet(daemon, fed, status, *pages)


def test_a_wrong_redis_password_is_fatal(servers, run):
    environment = servers.environment(redis_password=WRONG)
    daemon, status = run(env=environment), indexd("status", env=environment, code=3)
    assert daemon.process.wait(60) == 2 and "Redis refused the login" in daemon.events("fatal")[0]["error"]
    assert "invalid username-password" in status.stderr
    assert_discreet(daemon, status)


def test_a_wrong_mqtt_password_is_reported_and_retried(servers, run):
    environment = servers.environment(mqtt_password=WRONG)
    daemon, fed = run(env=environment), indexd("feed", servers.file, env=environment, code=3)
    assert "Not authorized" in daemon.wait_for("disconnected", link="mqtt output")["error"]
    assert "the mqtt output link is down" in port_of(daemon).get("/readyz", 503)["reasons"]
    assert "Not authorized" in fed.stderr
    assert_discreet(daemon, fed)


def test_an_untrusted_certificate_is_refused(servers, run):
    daemon = run(env=servers.environment(ca="stranger"))
    for link in ("redis", "mqtt output"):
        assert "certificate verify failed" in daemon.wait_for("disconnected", link=link)["error"]
    port = port_of(daemon)
    assert port.get("/api/indices", 503) == {"error": "Redis does not answer"} and not daemon.events("ready")
    assert_discreet(daemon, port.request("/readyz").text)


@pytest.mark.parametrize("command", ["status", "feed"])
def test_a_certificate_for_another_host_is_refused(servers, command):
    files = [servers.file] if command == "feed" else []
    done = indexd(command, *files, env=servers.environment(host="localhost"), code=3)
    assert "Hostname mismatch" in done.stderr
    assert_discreet(done)


def test_a_password_that_is_not_percent_encoded_is_not_echoed():
    assert_discreet(indexd("status", "--redis", f"redis://:{PASSWORD}@{LOOPBACK}:1", code=2))


def test_kafka_over_tls_and_why_it_is_refused(servers, run, stack, tmp_path):
    tansu = Tansu(tmp_path / "tansu")
    front = TlsFront(tansu.port, servers.home / "server.crt", servers.home / "server.key")
    stack.callback(front.close)
    tansu.advertised = front.address
    stack.enter_context(tansu)
    tls = {
        "INDEXD_KAFKA": front.address,
        "INDEXD_KAFKA_TLS": "true",
        "INDEXD_TLS_CA_FILE": str(servers.home / "ca.crt"),
    }
    daemon = run("--clock", "feed", "--start", "2024-03-04", "--index", "SOLBKSEW", env=tls).ready()
    indexd("feed", servers.file, env=tls)
    daemon.wait_for("close", date="2024-03-05")
    untrusted = tls | {"INDEXD_TLS_CA_FILE": str(servers.home / "stranger.crt")}
    assert "certificate verify failed" in indexd("feed", servers.file, env=untrusted, code=3).stderr
    login = run(
        "--data-dir",
        tmp_path / "second",
        env=tls | {"INDEXD_KAFKA_USERNAME": "indexd", "INDEXD_KAFKA_PASSWORD": PASSWORD},
    )
    assert "UnsupportedSaslMechanism" in login.wait_for("disconnected", link="kafka output")["error"]  # it has no users
    assert_discreet(login)
