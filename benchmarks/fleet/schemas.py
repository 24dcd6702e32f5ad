"""The scorer on Avro, Protobuf and JSON Schema, beside Sapwood's own shape, on new sensors."""

from benchmarks.common import arguments, header, row
from benchmarks.fleet.measuring import measure, new_rig
from benchmarks.fleet.workload import PARTITIONS, local_stack, produce
from sapwood import Reading
from tests.support.rig import time_of
from tests.support.serializers import FORMATS, serializer
from tests.support.series import noisy
from tests.support.stand_ins import Registry


def main():
    args = arguments(__doc__, data=False, sensors=1000, rounds=150)
    readings = [
        Reading(f"s{at % args.sensors}", time_of(at // args.sensors), round(value, 2))
        for at, value in enumerate(noisy(args.sensors * args.rounds).tolist())
    ]
    header("Format", "Readings per CPU-second", "Against Sapwood's own")
    rates = []
    with local_stack() as place, Registry() as registry:
        url = registry.url.replace("//", f"//{registry.LOGIN}@")
        for name in ("own", *FORMATS):
            payloads = list(
                map(Reading.to_json if name == "own" else serializer(name, registry), readings)
            )
            with new_rig(*place, schema_registry="" if name == "own" else url) as rig:

                def send(producer, payloads=payloads, topic=rig.topics.readings):
                    for partition in range(PARTITIONS):
                        own = payloads[partition::PARTITIONS]
                        produce(producer, topic, partition, [b"key"] * len(own), own)
                    producer.flush()

                scorer = rig.start("scorer").ready()
                rates.append(len(readings) / measure(rig, [scorer], send)[0])
                assert not scorer.metric("dead_letters_total")
            row(name, rates[-1], rates[-1] / rates[0])


if __name__ == "__main__":
    main()
