"""Planted spikes through a real Schema Registry and a real Telegraf, which the tests cannot
install.

--registry is its URL on loopback. --telegraf is that program's path, and needs mosquitto too.
"""

import subprocess
import time
from pathlib import Path
from types import SimpleNamespace

from benchmarks.common import arguments, header, row
from benchmarks.fleet.workload import local_stack
from sapwood import Reading
from sapwood_fleet.local.processes import Child, free_port
from tests.support.harness import drain
from tests.support.rig import Rig, time_of, wait_for
from tests.support.serializers import FORMATS, serializer
from tests.support.series import noisy

VALUES = noisy(200, at_150=40).round(2).tolist()


def report(source, rig, scorer):
    drain(rig)
    spikes = [each.sensor for each in rig.alerts(status="firing", value=VALUES[150])]
    accepted = wait_for(lambda: scorer.metric("readings_total", outcome="accepted"))
    row(source, int(accepted), len(rig.read(rig.topics.dead_letters)), ", ".join(spikes))


def through_registry(place, url, format):
    with Rig(*place, schema_registry=url) as rig:
        write = serializer(format, SimpleNamespace(url=url, LOGIN="a:b"), topic=rig.topics.readings)
        rig.send_raw(
            rig.topics.readings,
            *(write(Reading(format, time_of(at), each)) for at, each in enumerate(VALUES)),
        )
        report(f"The registry, {format}", rig, rig.start("scorer"))


def through_telegraf(place, program):
    with Rig(*place) as rig:
        port, config = str(free_port()), Path(__file__).parents[2] / "deploy" / "telegraf.conf"
        given = rig.environment | {
            "MQTT": f"127.0.0.1:{port}",
            "SAPWOOD_READINGS_TOPIC": rig.topics.readings,
        }
        rig.workers.append(
            Child("mosquitto", ["mosquitto", "-p", port], rig.folder / "m.log").start()
        )
        scorer = rig.start("scorer").ready()
        rig.workers.append(
            telegraf := Child(
                "telegraf", [program, "--config", config], rig.folder / "t.log", given
            ).start()
        )
        telegraf.wait_until(lambda: "Connected" in telegraf.log.read_text(), 60)
        for value in VALUES:
            message = f'{{"temp": {value}}}'
            subprocess.run(
                ["mosquitto_pub", "-h", "127.0.0.1", "-p", port, "-t", "plant/pump", "-m", message],
                check=True,
            )
            time.sleep(0.05)
        wait_for(lambda: len(rig.read(rig.topics.readings)) == len(VALUES))
        report("Telegraf", rig, scorer)


def main():
    args = arguments(__doc__, data=False, registry="", telegraf="")
    header("Through", "Readings", "Dead letters", "Spike found on")
    with local_stack() as place:
        for format in FORMATS if args.registry else ():
            through_registry(place, args.registry, format)
        if args.telegraf:
            through_telegraf(place, args.telegraf)


if __name__ == "__main__":
    main()
