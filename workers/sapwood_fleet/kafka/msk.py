"""Logging in to Amazon MSK with IAM: OAUTHBEARER, with tokens from AWS's signer."""

import os
import re
from typing import Any

from sapwood.errors import InputError
from sapwood_fleet.settings import Settings

MECHANISM = "AWS_MSK_IAM"  # as Java clients name it
_MECHANISM_KEYS = ("sasl.mechanism", "sasl.mechanisms")


def _region(settings: Settings) -> str:
    found = re.search(r"\.kafka(?:-serverless)?\.([a-z0-9-]+)\.amazonaws\.com", settings.kafka)
    given = os.environ.get("AWS_REGION") or os.environ.get("AWS_DEFAULT_REGION")
    if not (region := found[1] if found else given):
        raise InputError(
            f"{MECHANISM} needs a region, and the brokers' names have none; set AWS_REGION"
        )
    return region


def options(settings: Settings) -> dict[str, Any]:
    """The user's Kafka options, with this mechanism put in librdkafka's terms."""
    given: dict[str, Any] = dict(settings.kafka_options)
    if MECHANISM not in (given.get(key, "").upper() for key in _MECHANISM_KEYS):
        return given
    from sapwood_fleet.kafka import msk_tokens

    given = {key: value for key, value in given.items() if key not in _MECHANISM_KEYS}
    return {
        "security.protocol": "SASL_SSL",
        **given,
        "sasl.mechanism": "OAUTHBEARER",
        "oauth_cb": msk_tokens.signer(_region(settings)).callback,
    }
