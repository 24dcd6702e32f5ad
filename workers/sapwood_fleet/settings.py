"""Settings, from flags, then SAPWOOD_* variables, then a TOML file, then defaults."""

import dataclasses
import difflib
import re
import tomllib
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any
from urllib.parse import unquote, urlsplit

from sapwood.config import Config
from sapwood.errors import InputError
from sapwood.formats.format import FieldNames

_TOPIC_NAME = re.compile(r"[A-Za-z0-9._-]{1,200}")
_SECRET_OPTION = re.compile("password|secret|key\\.pem|token|jaas|passphrase|user\\.info")
_REAL_FILES = "sasl.oauthbearer.assertion."  # librdkafka's own properties that end in .file
_LISTS = ("alertmanager", "schema_registry", "notify")  # of URLs
_BETWEEN_URLS = re.compile(r"[\s,]+(?=[\w+-]+://|$)")
# As NAME=VALUE. Kubernetes sets all but the first two for each Service whose name starts so.
_NO_SETTING = re.compile(
    r"SAPWOOD_(CONFIG=|TEST_"
    r"|(\w+_)?(SERVICE_(HOST|PORT\w*)=|PORT=(tcp|udp|sctp)://|PORT_\d+_(TCP|UDP|SCTP)))"
)
_TRUTH = dict.fromkeys(("1", "true", "yes", "on"), True)
_TRUTH |= dict.fromkeys(("0", "false", "no", "off"), False)


@dataclass(frozen=True, kw_only=True, repr=False)
class Settings:
    """docs/settings.md explains each field. There is no repr, as some are secret."""

    kafka: str = "127.0.0.1:9092"
    kafka_options: Mapping[str, str] = field(default_factory=dict)
    redis: str = "redis://127.0.0.1:6379"
    redis_password: str = ""
    prefix: str = "sapwood"
    readings_topic: str = ""
    alerts_topic: str = ""
    feedback_topic: str = ""
    rekey: bool = False
    sensor_field: str = "sensor"
    ts_field: str = "ts"
    value_field: str = "value"
    kind_field: str = "kind"
    group_field: str = "group"
    schema_registry: str = ""
    schema_registry_options: Mapping[str, str] = field(default_factory=dict)
    max_sensors: int = 2_000_000
    verdict_wait_seconds: float = 120.0
    look_back_messages: int = 500_000
    host: str = "127.0.0.1"
    port: int = 0
    console_token: str = ""
    console_user_header: str = ""
    console_sign_out_url: str = ""
    console_url: str = ""
    alertmanager: str = ""
    webhook: str = ""
    webhook_per: str = "alert"
    notify: str = ""
    notify_timeout_seconds: float = 30.0
    stale_after_minutes: float = 60.0
    remind_hours: float = 24.0
    config: Config = field(default_factory=Config)

    def __post_init__(self) -> None:
        for name in ("prefix", "readings_topic", "alerts_topic", "feedback_topic"):
            if (getattr(self, name) or name == "prefix") and not _TOPIC_NAME.fullmatch(
                getattr(self, name)
            ):
                raise InputError(
                    f"{name} may hold only letters, digits, '.', '_' and '-', not "
                    f"{getattr(self, name)!r}"
                )
        for name in (
            "max_sensors",
            "verdict_wait_seconds",
            "look_back_messages",
            "notify_timeout_seconds",
            "stale_after_minutes",
        ):
            if not 0 < getattr(self, name) <= 16_000_000:
                raise InputError(f"{name} must be above 0 and at most 16000000")
        if not 0 <= self.remind_hours <= 16_000_000:
            raise InputError("remind_hours must be from 0, which is never, to 16000000")
        if self.webhook_per not in ("alert", "episode"):
            raise InputError(f"webhook_per must be alert or episode, not {self.webhook_per!r}")
        if not 0 <= self.port < 65_536:
            raise InputError(f"port must be from 0 to 65535, not {self.port}")
        if not re.fullmatch(r"[\w.:/\[\], -]+", self.kafka):
            raise InputError("kafka must be a list such as host:9092,other:9092")
        _check_url("redis", self.redis, ("redis", "rediss", "unix"))
        for name in ("console_url", "console_sign_out_url", *_LISTS[:2], "webhook"):
            for url in self._urls(name):
                _check_url(name, url, ("http", "https"))

    def _urls(self, name: str) -> list[str]:
        given = getattr(self, name)
        return list(filter(None, _BETWEEN_URLS.split(given) if name in _LISTS else [given]))

    @property
    def alertmanagers(self) -> list[str]:
        return self._urls("alertmanager")

    @property
    def notify_urls(self) -> list[str]:
        return self._urls("notify")

    @property
    def schema_registries(self) -> list[str]:
        return self._urls("schema_registry")

    @property
    def field_names(self) -> FieldNames:
        return FieldNames(
            self.sensor_field, self.ts_field, self.value_field, self.kind_field, self.group_field
        )

    @property
    def secrets(self) -> list[str]:
        found = [
            value
            for name, value in (*self.kafka_options.items(), *self.schema_registry_options.items())
            if _SECRET_OPTION.search(name) and not name.endswith(".file")
        ]
        for url in (self.redis, *self.alertmanagers, self.webhook, *self.schema_registries):
            password = urlsplit(url).password or ""
            found += [password, unquote(password)]
        found += [self.redis_password, self.console_token, self.webhook, *self.notify_urls]
        return list(filter(None, found))


def _check_url(name: str, url: str, schemes: tuple[str, ...]) -> None:
    try:
        parts = urlsplit(url)
        valid = (
            parts.scheme in schemes
            and parts.port != 0
            and bool(parts.hostname or parts.scheme == "unix")
        )
    except ValueError:
        valid = False
    if not valid:  # The URL is not shown, as it may hold a password.
        raise InputError(f"{name} must be a URL such as {schemes[0]}://host:port")


def _defaults() -> dict[str, Any]:
    both = vars(Settings()) | vars(Config())
    del both["config"]
    return both


DEFAULTS = _defaults()


def _secret_from(path: str, source: str) -> str:
    try:
        return Path(path).read_text().rstrip("\r\n")
    except (OSError, UnicodeDecodeError) as error:
        raise InputError(
            f"{source}: cannot read {path}: {getattr(error, 'strerror', 'it is not text')}"
        ) from None


def _from_file(path: Path) -> dict[str, Any]:
    try:
        given = tomllib.loads(path.read_text("utf-8-sig"))
    except (OSError, UnicodeDecodeError, tomllib.TOMLDecodeError) as error:
        raise InputError(
            f"cannot read the settings in {path}: {getattr(error, 'strerror', error)}"
        ) from None
    found = {}
    for key, value in given.items():
        name = key.replace("-", "_")
        if name.endswith("_file") and name[:-5] in DEFAULTS:
            name, value = name[:-5], _secret_from(str(value), key)
        if name not in DEFAULTS:
            close = difflib.get_close_matches(name, DEFAULTS, 1)
            raise InputError(
                f"{path}: {key!r} is not a setting"
                + (f"; did you mean {close[0]}?" if close else "")
            )
        found[name] = value
    return found


def _from_environment(environment: Mapping[str, str]) -> dict[str, Any]:
    found: dict[str, Any] = {"kafka_options": {}}
    for variable, value in environment.items():
        if not (variable.startswith("SAPWOOD_") and value):
            continue
        if _NO_SETTING.match(f"{variable}={value}"):
            continue
        given = variable.removeprefix("SAPWOOD_").lower()
        name = given.removesuffix("_file")
        if name not in DEFAULTS and not name.startswith("kafka_"):
            [nearest] = difflib.get_close_matches(name, [*DEFAULTS, "config"], 1, 0)
            nearest += given[len(name) :] if nearest in DEFAULTS else ""
            raise InputError(
                f"{variable} is not a setting; the nearest is SAPWOOD_{nearest.upper()}"
            )
        if name != given:
            value = _secret_from(value, variable)
        if name in DEFAULTS and name != "kafka_options":
            found[name] = value
        else:  # librdkafka refuses a property that it does not know.
            found["kafka_options"][name[6:].replace("_", ".")] = value
    return found


def _pairs(name: str, value: Any, prefix: str = "") -> dict[str, Any]:
    """A table, from TOML, from "a=1,b=2", or from a list of "a=1"."""
    if isinstance(value, Mapping):
        found: dict[str, Any] = {}
        for key, each in value.items():
            found |= (
                _pairs(name, each, f"{prefix}{key}.")
                if isinstance(each, Mapping)
                else {prefix + key: each}
            )
        return found
    items = value.split(",") if isinstance(value, str) else value
    if not isinstance(items, list | tuple) or not all("=" in str(item) for item in items):
        raise InputError(f"{name} takes NAME=VALUE pairs")
    return {key.strip(): each for key, _, each in (item.partition("=") for item in items)}


def _typed(name: str, value: Any, like: Any) -> Any:
    try:
        if isinstance(like, bool):
            return _TRUTH[str(value).lower()]
        if isinstance(value, list | dict):
            raise ValueError
        return type(like)(str(value).lower() if isinstance(value, bool) else str(value))
    except (KeyError, ValueError):
        wanted = {bool: "true or false", int: "a whole number", float: "a number", str: "text"}[
            type(like)
        ]
        given = "" if wanted == "text" else f", not {value!r}"  # Text may be a secret.
        raise InputError(f"{name} must be {wanted}{given}") from None


def load(
    flags: Mapping[str, Any], environment: Mapping[str, str], file: Path | None = None
) -> Settings:
    """Raises InputError with one line that names the wrong setting."""
    file = file or (
        Path(environment["SAPWOOD_CONFIG"]) if environment.get("SAPWOOD_CONFIG") else None
    )
    values: dict[str, Any] = {}
    for source in (_from_file(file) if file else {}, _from_environment(environment), flags):
        for name, value in source.items():
            if value is None:
                continue
            if isinstance(DEFAULTS[name], Mapping):
                like = 0.0 if name == "kind_sensitivity" else ""
                pairs = {key: _typed(name, each, like) for key, each in _pairs(name, value).items()}
                values[name] = values.get(name, {}) | pairs
            elif name in _LISTS and isinstance(value, list | tuple):
                values |= (
                    {name: ",".join(_typed(name, each, "") for each in value)} if value else {}
                )
            else:
                values[name] = _typed(name, value, DEFAULTS[name])
    for option in [
        each
        for each in values["kafka_options"]
        if each.endswith(".file") and not each.startswith(_REAL_FILES)
    ]:
        values["kafka_options"][option[:-5]] = _secret_from(
            values["kafka_options"].pop(option), option
        )
    judging = {
        each.name: values.pop(each.name)
        for each in dataclasses.fields(Config)
        if each.name in values
    }
    return Settings(config=Config(**judging), **values)
