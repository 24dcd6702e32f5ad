"""Settings, from flags, then SAPWOOD_* variables, then a TOML file, then defaults.

msgspec reads the file, and converts and checks each value by the annotation of its field.
"""

import dataclasses
import difflib
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Any, Literal, get_args, get_type_hints
from urllib.parse import unquote, urlsplit

import msgspec

from sapwood.config import Config
from sapwood.errors import InputError
from sapwood.formats.format import FieldNames
from sapwood_fleet.kafka import event_hubs

_SECRET_OPTION = re.compile("password|secret|key\\.pem|token|jaas|passphrase|user\\.info")
_REAL_FILES = "sasl.oauthbearer.assertion."  # librdkafka's own properties that end in .file
_LISTS = ("alertmanager", "schema_registry", "notify")  # of URLs
_BETWEEN_URLS = re.compile(r"[\s,]+(?=[\w+-]+://|$)")
# As NAME=VALUE. Kubernetes sets all but the first two for each Service whose name starts so.
_NO_SETTING = re.compile(
    r"SAPWOOD_(CONFIG=|TEST_"
    r"|(\w+_)?(SERVICE_(HOST|PORT\w*)=|PORT=(tcp|udp|sctp)://|PORT_\d+_(TCP|UDP|SCTP)))"
)
_SPELLINGS = {"yes": "true", "on": "true", "no": "false", "off": "false"}
_WANTED = {bool: "true or false", int: "a whole number", float: "a number", str: "text"}


def _must_be(description: str, **constraints: Any) -> msgspec.Meta:
    return msgspec.Meta(description=description, **constraints)


_LETTERS = "made of letters, digits, '.', '_' and '-'"
Prefix = Annotated[str, _must_be(_LETTERS, pattern=r"^[A-Za-z0-9._-]{1,200}\Z")]
Topic = Annotated[str, _must_be(_LETTERS, pattern=r"^[A-Za-z0-9._-]{0,200}\Z")]
Servers = Annotated[
    str, _must_be("a list such as host:9092,other:9092", pattern=r"^[\w.:/\[\], -]+\Z")
]
Count = Annotated[int, _must_be("a whole number from 1 to 16000000", gt=0, le=16_000_000)]
Duration = Annotated[float, _must_be("a number above 0 and at most 16000000", gt=0, le=16e6)]
Interval = Annotated[float, _must_be("a number from 0, which is never, to 16000000", ge=0, le=16e6)]
Port = Annotated[int, _must_be("a whole number from 0 to 65535", ge=0, le=65_535)]
Unit = Annotated[Literal["alert", "episode"], _must_be("alert or episode")]


@dataclass(frozen=True, kw_only=True, repr=False)
class Settings:
    """docs/settings.md explains each field. There is no repr, as some are secret."""

    kafka: Servers = "127.0.0.1:9092"
    kafka_options: Mapping[str, str] = field(default_factory=dict)
    redis: str = "redis://127.0.0.1:6379"
    redis_password: str = ""
    prefix: Prefix = "sapwood"
    readings_topic: Topic = ""
    alerts_topic: Topic = ""
    feedback_topic: Topic = ""
    rekey: bool | None = None  # None leaves the choice to `init`.
    sensor_field: str = "sensor"
    ts_field: str = "ts"
    value_field: str = "value"
    kind_field: str = "kind"
    group_field: str = "group"
    schema_registry: str = ""
    schema_registry_options: Mapping[str, str] = field(default_factory=dict)
    max_sensors: Count = 2_000_000
    verdict_wait_seconds: Duration = 120.0
    look_back_messages: Count = 500_000
    host: str = "127.0.0.1"
    port: Port = 0
    console_token: str = ""
    console_user_header: str = ""
    console_sign_out_url: str = ""
    console_url: str = ""
    alertmanager: str = ""
    webhook: str = ""
    webhook_per: Unit = "alert"
    notify: str = ""
    notify_timeout_seconds: Duration = 30.0
    stale_after_minutes: Duration = 60.0
    remind_hours: Interval = 24.0
    config: Config = field(default_factory=Config)

    def __post_init__(self) -> None:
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
_TYPES = get_type_hints(Settings, include_extras=True) | get_type_hints(Config) | {"rekey": bool}


def _secret_from(path: str, source: str) -> str:
    try:
        return Path(path).read_text().rstrip("\r\n")
    except (OSError, UnicodeDecodeError) as error:
        raise InputError(
            f"{source}: cannot read {path}: {getattr(error, 'strerror', 'it is not text')}"
        ) from None


def _from_file(path: Path) -> dict[str, Any]:
    try:
        given = msgspec.toml.decode(path.read_text("utf-8-sig"))
    except (OSError, UnicodeDecodeError, msgspec.DecodeError) as error:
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


def _text(value: Any) -> Any:
    """Flags and variables are text, so TOML's values are brought to the same form."""
    return value if isinstance(value, str | list | dict) else str(value).lower()


def _converted(name: str, value: Any, wanted: Any) -> Any:
    """From text. What people type for a number or a switch is freer than what JSON allows."""
    kind, *constraints = get_args(wanted) or [wanted]
    text = _text(value)
    try:
        if kind in (int, float, bool) and isinstance(text, str):
            text = _SPELLINGS.get(text.lower(), text) if kind is bool else float(text)
        return msgspec.convert(text, wanted, strict=False)
    except ValueError:
        said = constraints[0].description if constraints else _WANTED[kind]
        given = "" if kind is str else f", not {value!r}"  # Text may be a secret.
        raise InputError(f"{name} must be {said}{given}") from None


def _typed(name: str, value: Any) -> Any:
    default, inner = DEFAULTS[name], get_args(_TYPES[name])
    if isinstance(default, Mapping):
        return {key: _converted(name, each, inner[1]) for key, each in _pairs(name, value).items()}
    items = value if isinstance(value, list | tuple) else [value]
    if isinstance(default, tuple):
        items = value.split(",") if isinstance(value, str) else items
        return tuple(_converted(name, each, inner[0]) for each in items)
    if name in _LISTS:
        return ",".join(_converted(name, each, str) for each in items)
    return _converted(name, value, _TYPES[name])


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
            if value not in (None, ()):  # A flag that was not given.
                typed = _typed(name, value)
                values[name] = values.get(name, {}) | typed if isinstance(typed, dict) else typed
    for option in [
        each
        for each in values["kafka_options"]
        if each.endswith(".file") and not each.startswith(_REAL_FILES)
    ]:
        values["kafka_options"][option[:-5]] = _secret_from(
            values["kafka_options"].pop(option), option
        )
    if event_hubs.is_used(values.get("kafka", "")):
        values.setdefault("shapes", event_hubs.SHAPES)
    judging = {
        each.name: values.pop(each.name)
        for each in dataclasses.fields(Config)
        if each.name in values
    }
    return Settings(config=Config(**judging), **values)
