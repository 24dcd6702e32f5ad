"""Apache Kafka's jars: fetched once, and checked against the digests in kafka-jars.txt."""

import fcntl
import hashlib
import os
import sys
from pathlib import Path

from sapwood.errors import SapwoodError

VERSION = "4.4.0"
# Without a logger, a broker that fails to start says nothing.
COORDINATES = f"org.apache.kafka:kafka_2.13:{VERSION}+org.slf4j:slf4j-simple:1.7.36"


def _digest(path: Path) -> str:
    return hashlib.sha256(path.read_bytes()).hexdigest() if path.is_file() else ""


def _download(missing: dict[str, str], folder: Path) -> None:
    import jgo

    print(f"Downloading Apache Kafka {VERSION} (45 MB, once)...", file=sys.stderr)
    try:
        paths = [Path(each.resolve()) for each in jgo.resolve(COORDINATES)]
    except Exception as error:  # jgo raises whatever its HTTP library does.
        raise SapwoodError(
            f"cannot download Apache Kafka; check the network ({str(error)[:200]})"
        ) from None
    fetched = {path.name: path for path in paths}
    for name, digest in missing.items():
        if name not in fetched or _digest(fetched[name]) != digest:
            raise SapwoodError(
                f"{fetched.get(name, name)} is not the file that Sapwood pins; "
                "delete it and try again"
            )
        (folder / name).write_bytes(fetched[name].read_bytes())


def classpath() -> str:
    lines = Path(__file__).with_name("kafka-jars.txt").read_text().splitlines()
    pinned = {name: digest for digest, name in map(str.split, lines)}
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
    folder = cache / "sapwood" / f"kafka-{VERSION}"
    folder.mkdir(parents=True, exist_ok=True)
    with (folder / "lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)  # Two stacks may start at once.
        missing = {name: each for name, each in pinned.items() if _digest(folder / name) != each}
        if missing:
            _download(missing, folder)
    return os.pathsep.join(str(folder / name) for name in pinned)
