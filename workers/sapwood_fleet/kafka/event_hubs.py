"""What Azure Event Hubs asks of a Kafka client. The user's own options outrank these."""

import re

_HOST = re.compile(r"\.servicebus\.(windows\.net|usgovcloudapi\.net|chinacloudapi\.cn)\b", re.I)
# It closes a connection that has been idle for 240 s, without a word.
COMMON = {"socket.keepalive.enable": True, "connections.max.idle.ms": 180_000}
# It takes only gzip, and closes the connection on a request of over 1,046,528 bytes.
PRODUCER = {
    "compression.type": "gzip",
    "message.max.bytes": 1_040_000,
    "request.timeout.ms": 60_000,
}
GROUP = {"session.timeout.ms": 30_000, "heartbeat.interval.ms": 3000}
SHAPES = 24  # They do not compress, and a page of sensors must fit in one record.


def is_used(servers: str) -> bool:
    return bool(_HOST.search(servers))
