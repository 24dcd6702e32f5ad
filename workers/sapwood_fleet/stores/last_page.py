"""One sensor's stored state, read without restoring its partition."""

from sapwood.engine import Engine
from sapwood_fleet.kafka.tail import Picker
from sapwood_fleet.stores.sensor_index import Place


def load_last_page(engine: Engine, picker: Picker, topic: str, place: Place) -> None:
    """Loads nothing if the page has been replaced. Raises KafkaException and FormatError."""
    for message in picker.pick((topic, place.partition), [place.page]):
        engine.load_page(message.value() or b"", alone=True)
        engine.table.registry.reindex()
