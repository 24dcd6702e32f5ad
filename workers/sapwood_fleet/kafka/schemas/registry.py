"""Fetching schemas, and telling one that cannot be had from a registry that is away."""

import time
import uuid
from collections import Counter
from collections.abc import Callable
from functools import partial
from typing import NamedTuple
from urllib.parse import quote

from confluent_kafka.schema_registry import Schema, SchemaRegistryClient, SchemaRegistryError

from sapwood.errors import InputError, MessageError
from sapwood_fleet.kafka.clients import RegistryAway
from sapwood_fleet.settings import Settings

SchemaId = int | uuid.UUID

RETRY_SECONDS = 2.0
MOST_TRIES = 3  # of a schema on which a registry that is otherwise well fails
MOST_REFERENCES = 200
_DEFAULTS = {"timeout": 3, "max.retries": 0}
_NUMBERS = ("timeout", "retries", ".ms", ".sec", "capacity")


class Fetched(NamedTuple):
    """`references` has the text of each schema that it needs, by name, those needed first."""

    type: str
    text: str
    references: dict[str, str]


def _options(settings: Settings) -> dict[str, object]:
    given = settings.schema_registry_options
    options: dict[str, object] = {
        name: int(value) if name.endswith(_NUMBERS) and value.isdecimal() else value
        for name, value in given.items()
    }
    if any(name.startswith("bearer.auth.") for name in given):
        source = "STATIC_TOKEN" if "bearer.auth.token" in given else "OAUTHBEARER"
        options = {
            "bearer.auth.credentials.source": source,
            "bearer.auth.logical.cluster": "",
        } | options
    return {**_DEFAULTS, **options, "url": ",".join(settings.schema_registries)}


class Registry:
    def __init__(self, settings: Settings) -> None:
        try:
            self._client = SchemaRegistryClient(_options(settings))
        except (ValueError, TypeError, OSError) as error:
            raise InputError(f"schema_registry_options is wrong: {error}") from None
        self._probe: Callable[[], object] = self._client.get_schema_types
        self._tries: Counter[SchemaId] = Counter()
        self._away, self._retry_at = "", 0.0

    def fetch(self, id: SchemaId, subject: str) -> Fetched:
        """Raises MessageError if this schema cannot be had, and RegistryAway if none can."""
        if time.monotonic() < self._retry_at:
            raise RegistryAway(self._away)
        try:
            schema, ask = self._find(id, subject)
            references: dict[str, str] = {}
            self._add_references(schema, references)
        except SchemaRegistryError as error:
            raise self._refusal(id, error) from None
        except MessageError:
            raise
        except Exception as error:  # From the HTTP client, or from an answer that is no schema.
            raise self._is_away(f"is not answering: {error!r:.200}") from None
        self._probe = ask
        self._tries.pop(id, None)
        return Fetched(schema.schema_type or "AVRO", schema.schema_str or "", references)

    def _get(self, path: str, **query: str) -> Schema:
        """References are asked for with their context, without which they lead to the default one.

        The client's own methods misspell that parameter. No format is asked for, since some
        registries refuse that, and others ignore it.
        """
        found = self._client._rest_client.get(path, query | {"referenceFormat": "qualified"})
        return Schema.from_dict(found)

    def _find(self, id: SchemaId, subject: str) -> tuple[Schema, Callable[[], Schema]]:
        if isinstance(id, uuid.UUID):
            ask = partial(self._get, f"schemas/guids/{id}")
            return ask(), ask
        try:  # An id is unique only in a context, which the subject tells.
            ask = partial(self._get, f"schemas/ids/{id}", subject=subject)
            return ask(), ask
        except SchemaRegistryError as error:
            if error.http_status_code != 404:
                raise
        ask = partial(self._get, f"schemas/ids/{id}")  # Its subject is named after its record.
        return ask(), ask

    def _add_references(self, schema: Schema, found: dict[str, str], depth: int = 0) -> None:
        if max(len(found), depth) > MOST_REFERENCES:
            raise MessageError("bad_schema", f"a schema has over {MOST_REFERENCES} references")
        for each in (schema.references or ()) if schema.schema_type != "JSON" else ():
            if (name := each.name or "") not in found and not name.startswith("google/protobuf/"):
                path = f"subjects/{quote(each.subject or '', safe='')}/versions/{each.version}"
                other = self._get(path, deleted="true")
                self._add_references(other, found, depth + 1)
                found[name] = other.schema_str or ""

    def _is_away(self, how: str) -> RegistryAway:
        self._away = f"the Schema Registry {how}"
        self._retry_at = time.monotonic() + RETRY_SECONDS
        return RegistryAway(self._away)

    def _answers_others(self) -> bool:
        try:
            self._probe()
        except SchemaRegistryError as error:
            return bool(error.http_status_code == 404)
        except Exception:
            return False
        return True

    def _refusal(self, id: SchemaId, error: SchemaRegistryError) -> Exception:
        status = error.http_status_code
        if status == 404 and (error.error_code or 0) // 100 == 404:
            why = f"the Schema Registry has no schema {id}, or does not let this login read it"
            return MessageError("unknown_schema", why)
        if status not in (401, 404, 429) and self._answers_others():
            self._tries[id] += 1
            if status < 500 or self._tries[id] >= MOST_TRIES:
                why = (
                    f"the Schema Registry answered {status} for schema {id}: {error.error_message}"
                )
                return MessageError("unreadable_schema", why[:300])
        hints = {401: "the login", 403: "the login", 404: "the URL"}
        hint = f"; check {hints[status]} in schema_registry" if status in hints else ""
        return self._is_away(f"answered {status}{hint}")
