"""The fields of every JSON answer, from asking a running fleet's commands and console."""

import httpx
import orjson

from tests.support.rig import PATIENCE, time_of, wait_for
from tests.support.series import noisy, related, together, uneasy, write_csv

NEIGHBOURHOOD = "temperature/noisy-minutes"


def _paths(document, path=""):
    if isinstance(document, list):
        for each in document:
            yield from _paths(each, f"{path}[]")
    elif isinstance(document, dict):
        for name, each in document.items():
            yield f"{path}.{name}"
            if name != "features":  # Its keys are data: they depend on the feature set.
                yield from _paths(each, f"{path}.{name}")


class _Asker:
    def __init__(self, rig):
        self.rig, self.lines = rig, set()
        url = rig.start("console").ready().url
        self.client = httpx.Client(base_url=url, timeout=PATIENCE)

    def note(self, source, document):
        self.lines |= {f"json {source} {path}" for path in _paths(document)}
        return document

    def command(self, words, *arguments):
        documents = self.rig.ask_lines(*words.split(), *arguments)
        return [self.note(f"sapwood {words}", each) for each in documents]

    def route(self, route, id="", **given):
        method, path = route.split()
        options = {"params" if method == "GET" else "json": given}
        answer = self.client.request(method, path.format(id=id), **options)
        return self.note(route, answer.raise_for_status().json())


def _ask_commands(ask, alert, folder):
    file = write_csv(folder / "boiler.csv", noisy(700, at_600=30))
    (folder / "windows").write_bytes(orjson.dumps({"boiler": [[time_of(590), time_of(610)]]}))
    (folder / "rules").write_text("alert kind pressure 8..\n")
    (folder / "labels").write_bytes(next(iter(ask.rig.fleet.ledger().label.values())).to_bytes())
    ask.command("alerts")
    wait_for(lambda: ask.command("questions"))
    ask.command("label", "--sensor", "a", "--ts", alert.ts, "retract")
    ask.command("inspect")
    ask.command("dead-letters")
    ask.command("dead-letters --resend")
    ask.command("compare", file, "--detectors", "evolutionary", "--windows", folder / "windows")
    ask.command("spec", "--sensor", "a", "--against", 1, "--slice", "value")
    ask.command("explain", "--sensor", "a", "--ts", alert.opened)
    [change] = ask.command("rules apply", folder / "rules")
    ask.command("rules list")
    ask.command("rules remove", change["added"][0]["id"])
    ask.command("rules history")
    ask.command("forests list")
    for words in ("show", "rollback", "pin", "unpin"):
        ask.command(f"forests {words}", NEIGHBOURHOOD)
    ask.command("forests export", NEIGHBOURHOOD, folder / "forest")
    for name in ("forest", "labels"):
        ask.command("forests import", folder / name)


def _ask_of_machines(ask, folder):
    rig, span = ask.rig, {"from": str(time_of(0)), "until": str(time_of(399))}
    rig.send(together(*related(400)).readings(0, 1200))
    wait_for(lambda: len(rig.fleet.sensor_index().members("pin")) == 3)
    stretch = "--from", span["from"], "--until", span["until"]
    ask.command("baseline set", "pin", *stretch, "--input", "a")
    ask.command("baseline add", "pin", *stretch)
    for words in ("rollback", "show"):
        ask.command(f"baseline {words}", "pin")
    ask.command("baseline list")
    ask.command("baseline export", "pin", folder / "baseline")
    ask.command("baseline import", folder / "baseline")
    wait_for(lambda: ask.route("GET /api/machines")["machines"])
    ask.route("GET /api/outlook")
    ask.command("outlook")
    ask.route("GET /api/health", group="pin")
    ask.command("baseline remove", "pin")


def _ask_console(ask, alert):
    wait_for(lambda: ask.route("GET /api/learning")["precision"])
    wait_for(lambda: ask.route("GET /api/learning")["forests"])
    wait_for(lambda: ask.route("GET /api/incidents/{id}", alert.id)["alerts"][1:])
    wait_for(lambda: ask.route("GET /api/questions")["questions"])
    ask.route("GET /api/status")
    ask.route("GET /api/incidents/{id}/evidence", alert.id)
    ask.route("GET /api/incidents/{id}/effect", alert.id)
    wait_for(lambda: ask.route("GET /api/sensors")["sensors"])
    ask.route("GET /api/overview")
    ask.route("POST /api/rules/preview", text="alert sensor a 90..")
    ask.route("POST /api/rules", text="alert sensor b 90..")
    ask.route("GET /api/rules")
    ask.route("GET /api/incidents")
    ask.route("GET /api/readings", sensor="a")
    ask.route("POST /api/verdicts", alert=alert.id, label="anomaly")
    rule = ask.route("POST /api/mutes", sensor="a")
    wait_for(lambda: ask.route("GET /api/sensor", name="a")["rules"])
    ask.route("DELETE /api/rules/{id}", rule["id"])
    ask.route("POST /api/rollbacks", forest=NEIGHBOURHOOD, version=1)
    ask.route("POST /api/releases", forest=NEIGHBOURHOOD)


def json_fields(rig):
    rig.start("scorer"), rig.start("evolver")
    rig.send_series("a", noisy(700, at_600=30))
    for name, values in uneasy().items():
        rig.send_series(name, values, kind="flow")
    rig.send_raw(rig.topics.readings, b"{}")
    ask, alert = _Asker(rig), wait_for(lambda: rig.alerts(sensor="a", status="resolved"))[0]
    wait_for(lambda: rig.read(rig.topics.dead_letters))
    for number, label in enumerate(("normal", "anomaly"), 1):
        ask.command("label", alert.id, label)
        wait_for(lambda number=number: rig.version(NEIGHBOURHOOD) >= number)
    wait_for(lambda: rig.fleet.ledger().label and rig.fleet.ledger().sample)
    _ask_commands(ask, alert, rig.folder)
    _ask_console(ask, alert)
    _ask_of_machines(ask, rig.folder)
    return ask.lines
