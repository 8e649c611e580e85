"""Settings. A flag beats an INDEXD_* variable, which beats a key in the TOML file."""

import os
import re
import ssl
from datetime import date
from pathlib import Path
from secrets import token_hex
from typing import Annotated, Any, Literal
from urllib.parse import SplitResult, parse_qs, unquote, urlsplit

import rtoml
from pydantic import AfterValidator, BeforeValidator, Field, FilePath, SecretStr, ValidationError
from pydantic_settings import BaseSettings, EnvSettingsSource, NoDecode, SettingsConfigDict

from brokers.layout import Layout
from consumers.files import read_text
from indexcalc import limits
from indexcalc.errors import BadInput
from indexcalc.messages.codec import adapter
from indexcalc.messages.fields import Day
from publishers.vendors.config import DEFAULT_FEEDS, VendorFeed


def _url(*schemes: str) -> AfterValidator:
    def check(url: SecretStr) -> SecretStr:
        text = url.get_secret_value()
        try:
            parts = urlsplit(text)
            hosts = parts.netloc.rpartition("@")[2].split(",")
            ports = [urlsplit(f"//{host}").port for host in hosts]
        except ValueError:
            raise ValueError("is not a URL with a host and a port number (percent-encode a password)") from None
        if parts.scheme not in schemes or not (all(hosts) or parts.scheme == "unix"):
            raise ValueError(f"should be a URL such as {schemes[0]}://HOST:PORT; the schemes are {', '.join(schemes)}")
        if len(hosts) > 1 and "+" not in parts.scheme:
            raise ValueError("may name several hosts only as redis+cluster:// or redis+sentinel://")
        if "cluster" in parts.scheme and parts.path.strip("/") not in ("", "0"):
            raise ValueError("a Redis Cluster has only database 0")
        if "sentinel" in parts.scheme and not (all(ports) and parts.path.strip("/")):
            raise ValueError("should be redis+sentinel://HOST:PORT,HOST:PORT/MASTER")
        return url

    return AfterValidator(check)


def _addresses(text: str) -> str:
    for address in text.split(","):
        host, _, port = address.strip().rpartition(":")
        if not host or "/" in host or "@" in host or not port.isdecimal() or int(port) > 65535:
            raise ValueError("should be HOST:PORT")
    return text


def _prefix(text: str) -> str:
    """In Kafka's spelling, and with the separator that joins it to a name."""
    if text and (len(text) > 100 or not re.fullmatch(r"[A-Za-z0-9][\w-]*([./][\w-]+)*[./]?", text, re.ASCII)):
        raise ValueError("should be up to 100 letters, digits, - and _, in parts joined by dots, such as acme.prod")
    text = text.replace("/", ".")
    if text.partition(".")[0] in ("index", "market", "vendor"):
        raise ValueError("may not begin with index, market or vendor, which a deployment without a prefix uses")
    return text + "." * text[-1:].isalnum()


def _factor(value: float) -> float:
    if not (value == 0 or value > 1):
        raise ValueError("should be more than 1, or 0 for no screen")
    return value


def _split(value: object) -> object:
    return value.replace(",", " ").split() if isinstance(value, str) else value


def _lower(value: object) -> object:
    return value.lower() if isinstance(value, str) else value


Ids = Annotated[tuple[str, ...], NoDecode, BeforeValidator(_split)]
Address = Annotated[str, AfterValidator(_addresses)]
_REDIS_SCHEMES = ("redis", "rediss", "redis+cluster", "rediss+cluster", "redis+sentinel", "rediss+sentinel", "unix")


class Settings(BaseSettings):
    """docs/operating.md describes each."""

    model_config = SettingsConfigDict(env_prefix="INDEXD_", env_ignore_empty=True, extra="forbid", frozen=True)

    index: Ids = ()
    start: Day | None = None
    to: Day | None = None
    definitions: Path | None = None
    restate: Ids = ()
    clock: Literal["wall", "feed"] = "wall"
    http: Address | None = None
    data_dir: Path = Path("indexd-data")
    files_dir: Path | None = None
    log_level: Annotated[Literal["debug", "info", "warning", "error"], BeforeValidator(_lower)] = "info"
    shards: Annotated[int, Field(ge=1, le=1024)] = 8
    accept_loss: bool = False
    max_tick_factor: Annotated[float, AfterValidator(_factor)] = limits.TICK_FACTOR
    approve_after_days: Annotated[int, Field(ge=0)] | None = None
    vendor: tuple[VendorFeed, ...] = DEFAULT_FEEDS
    close_waits_for: Annotated[tuple[Literal["kafka", "mqtt"], ...], NoDecode, BeforeValidator(_split)] = ()
    topic_prefix: Annotated[str, AfterValidator(_prefix)] = ""

    redis: Annotated[SecretStr, _url(*_REDIS_SCHEMES)] | None = None
    redis_username: str | None = None
    redis_password: SecretStr | None = None
    redis_sentinel_password: SecretStr | None = None
    redis_replicas: Annotated[int, Field(ge=0)] = 0

    kafka: Address | None = None
    kafka_tls: bool = False
    kafka_sasl_mechanism: Literal["PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512", "OAUTHBEARER"] = "PLAIN"
    kafka_username: str | None = None
    kafka_password: SecretStr | None = None
    kafka_oauth_url: Annotated[SecretStr, _url("https", "http")] | None = None
    kafka_oauth_scope: str | None = None
    kafka_oauth_token_file: FilePath | None = None
    kafka_oauth_extensions: dict[
        Annotated[str, Field(pattern="^[A-Za-z]+$")], Annotated[str, Field(pattern="^[ -~]+$")]
    ] = {}
    kafka_fetch_wait_ms: Annotated[int, Field(ge=1, le=1000)] = 50
    kafka_session_seconds: Annotated[int, Field(ge=2, le=300)] = 6  # the least that Apache Kafka allows by default
    kafka_partitions: Annotated[int, Field(ge=1, le=1024)] = 1
    kafka_replicas: Annotated[int, Field(ge=1, le=100)] | None = None
    kafka_min_insync_replicas: Annotated[int, Field(ge=1, le=100)] | None = None
    kafka_retention_days: Annotated[int, Field(ge=1, le=100_000)] | None = None
    kafka_tick_retention_days: Annotated[int, Field(ge=1, le=100_000)] | None = None

    mqtt: Annotated[SecretStr, _url("mqtt", "mqtts")] | None = None
    mqtt_username: str | None = None
    mqtt_password: SecretStr | None = None
    mqtt_topic_markers: bool = True

    tls_ca_file: FilePath | None = None
    tls_cert_file: FilePath | None = None
    tls_key_file: FilePath | None = None

    def waits_for(self, broker: str) -> bool:
        """Whether closes, and so the worker's start and its readiness, depend on this broker."""
        return broker in self.close_waits_for or not self.close_waits_for

    def secrets(self) -> list[str]:
        found = [self.redis_password, self.redis_sentinel_password, self.kafka_password, self.mqtt_password]
        texts = [secret.get_secret_value() for secret in found if secret]
        for parts in (urlsplit(url.get_secret_value()) for url in (self.redis, self.mqtt) if url):
            texts += [parts.password or "", unquote(parts.password or ""), *parse_qs(parts.query).get("password", ())]
        return sorted(filter(None, texts), key=len, reverse=True)

    def _tls(self) -> ssl.SSLContext:
        try:
            context = ssl.create_default_context(cafile=self.tls_ca_file)
            if self.tls_cert_file:
                context.load_cert_chain(self.tls_cert_file, self.tls_key_file)
        except OSError as error:
            raise BadInput(f"tls_ca_file, tls_cert_file or tls_key_file cannot be used: {error}") from None
        return context

    def redis_options(self) -> dict[str, Any]:
        """For redis-py."""
        assert self.redis is not None
        options: dict[str, Any] = {"username": self.redis_username, "password": _plain(self.redis_password)}
        if "sentinel" in self.redis.get_secret_value().partition(":")[0]:
            options["sentinel_password"] = _plain(self.redis_sentinel_password)
        if self.redis.get_secret_value().startswith("rediss"):
            files = {
                "ssl_ca_certs": self.tls_ca_file,
                "ssl_certfile": self.tls_cert_file,
                "ssl_keyfile": self.tls_key_file,
            }
            options |= {key: str(path) for key, path in files.items() if path}
        return {key: value for key, value in options.items() if value is not None}

    def kafka_options(self) -> dict[str, Any]:
        """For aiokafka."""
        assert self.kafka is not None
        options: dict[str, Any] = {"bootstrap_servers": self.kafka.replace(" ", "")}
        options["client_id"] = f"{self.topic_prefix}indexd"
        protocol = "SSL" if self.kafka_tls else "PLAINTEXT"
        if self.kafka_tls:
            options["ssl_context"] = self._tls()
        if self.kafka_sasl_mechanism == "OAUTHBEARER":
            protocol = f"SASL_{protocol}"
            options |= {"sasl_mechanism": "OAUTHBEARER", "sasl_oauth_token_provider": self._tokens()}
        elif self.kafka_oauth_url or self.kafka_oauth_token_file:
            raise BadInput("kafka_oauth_url and kafka_oauth_token_file need kafka_sasl_mechanism OAUTHBEARER")
        elif self.kafka_username:
            if self.kafka_password is None:
                raise BadInput("kafka_username needs kafka_password")
            protocol = f"SASL_{protocol}"
            options["sasl_mechanism"], options["sasl_plain_username"] = self.kafka_sasl_mechanism, self.kafka_username
            options["sasl_plain_password"] = _plain(self.kafka_password)
        return options | {"security_protocol": protocol}

    def _tokens(self) -> object:
        from brokers.oauth import Issuer, Tokens

        url, secret = _plain(self.kafka_oauth_url), _plain(self.kafka_password)
        if self.kafka_oauth_token_file and not url:
            return Tokens(self.kafka_oauth_token_file, self.kafka_oauth_extensions)
        if self.kafka_oauth_token_file or not (url and self.kafka_username and secret):
            raise BadInput(
                "OAUTHBEARER needs either kafka_oauth_token_file, or kafka_oauth_url with the client's id and secret "
                "as kafka_username and kafka_password"
            )
        tls = self._tls()
        tls.load_default_certs()  # a public issuer may serve a cluster that has a private authority
        return Tokens(
            Issuer(url, self.kafka_username, secret, self.kafka_oauth_scope, tls), self.kafka_oauth_extensions
        )

    def kafka_layout(self) -> Layout:
        replicas, in_sync = self.kafka_replicas, self.kafka_min_insync_replicas
        if (in_sync or 0) > (replicas or 3):
            raise BadInput(f"kafka_min_insync_replicas is more than kafka_replicas, which is {replicas or 3}")
        retention = self.kafka_retention_days, self.kafka_tick_retention_days
        return Layout(self.topic_prefix, self.kafka_partitions, replicas, in_sync, *retention)

    def mqtt_options(self) -> dict[str, Any]:
        """For aiomqtt."""
        assert self.mqtt is not None
        parts: SplitResult = urlsplit(self.mqtt.get_secret_value())
        secure = parts.scheme == "mqtts"
        return {
            "hostname": parts.hostname,
            "port": parts.port or (8883 if secure else 1883),
            "username": self.mqtt_username or (parts.username and unquote(parts.username)),
            "password": _plain(self.mqtt_password) or (parts.password and unquote(parts.password)),
            "tls_context": self._tls() if secure else None,
            "identifier": f"{self.topic_prefix}indexd-{token_hex(6)}",
            "keepalive": 15,
            "socket_options": [(6, 1, 1)],  # TCP_NODELAY
        }


def _plain(secret: SecretStr | None) -> str | None:
    return secret.get_secret_value() if secret else None


def load_settings(config: str | os.PathLike[str] | None = None, **flags: Any) -> Settings:
    """`flags` that were not given are None, False or empty."""
    config = config or os.environ.get("INDEXD_CONFIG")
    try:
        stored = rtoml.loads(read_text(Path(config))) if config else {}
    except rtoml.TomlParsingError as error:
        # The parser's own text quotes the line, which may hold a password.
        place = str(error).partition("\n")[0].rpartition(" at ")[2]
        raise BadInput(f"{config}: not valid TOML at {place}") from None
    given = {name: value for name, value in flags.items() if value is not False and value not in (None, [], ())}
    try:
        values = {key.replace("-", "_"): value for key, value in stored.items()} | EnvSettingsSource(Settings)() | given
        return Settings(**values)
    except ValidationError as error:
        findings = (
            f"{'.'.join(map(str, each['loc']))}: {each['msg'].removeprefix('Value error, ')}" for each in error.errors()
        )
        raise BadInput(f"bad setting {'; '.join(findings)}") from None
    except ValueError as error:
        raise BadInput(f"bad setting: {error}") from None


def day_argument(text: str | date) -> date:
    try:
        day: date = adapter(Day).validate_python(text)
    except ValidationError as error:
        raise BadInput(f"{text!r} is not a usable date: {error.errors()[0]['msg']}") from None
    return day
