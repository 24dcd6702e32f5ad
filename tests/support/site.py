"""A running fleet that several tests of the console share. Each brings sensors of its own."""

import httpx

from sapwood import Reading
from sapwood.messages.times import SECOND
from sapwood_fleet import service
from tests.support.harness import drain
from tests.support.rig import PATIENCE, wait_for

MINUTE = 60 * SECOND


class Site:
    def __init__(self, rig):
        self.rig, self.scorer, _ = rig, rig.start("scorer"), rig.start("evolver")
        self.url = rig.start("console").ready().url
        self._client = httpx.Client(base_url=self.url + "/api/", timeout=PATIENCE)

    def get(self, path, **query):
        return self._client.get(path, params=query).raise_for_status().json()

    def post(self, path, **body):
        answer = self._client.post(path, json=body)
        assert answer.is_success, answer.text
        return answer.json()

    def send(self, *recordings):
        """Returns once they are scored, and the console lists their sensors."""
        self.rig.send(it for each in recordings for it in each.readings(0, len(each)))
        drain(self.rig)
        wanted = {names[0] for each in recordings for names in each.sensors}
        wait_for(
            lambda: wanted <= {it["sensor"] for it in self.get("sensors", limit=10_000)["sensors"]}
        )

    def send_row(self, recording, ts, changed):
        """Each sensor reads what it last did, unless `changed` has another value for it."""
        last = {names: float(values[-1]) for names, _, values in recording.series()}
        self.rig.send(
            Reading(sensor, ts, changed.get(sensor, value), kind, group)
            for (sensor, kind, group), value in last.items()
        )

    def describe(self, *entries):
        """Returns once the scorer has them, or the next readings might be judged without."""
        catalog, _ = self.rig.fleet.change_catalog(entries, False, "test")
        self.scorer.logged(f"Using the catalog's version {catalog.version},")

    def openings(self, **wanted):
        return self.rig.alerts(status="firing", **wanted)


def lately(recording, minutes_ago=0):
    """Moved in time, so that its last reading is that old."""
    recording.times += (service.now() // MINUTE - minutes_ago) * MINUTE - recording.times[-1]
    return recording
