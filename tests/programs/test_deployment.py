"""The deployment files, as far as they can be checked without a Docker engine or a cluster."""

import os
import re
import shutil
import subprocess
import sys
import tomllib
import zipfile
from pathlib import Path

import pytest
import yaml

from tests.support.rig import SAPWOOD, closed_port, wait_for
from tests.support.series import noisy

pytestmark = pytest.mark.programs
ROOT, TOOLS = Path(__file__).parents[2], Path(sys.executable).parent


def test_validators_accept_the_files():
    compose = ["docker-compose"] if shutil.which("docker-compose") else ["docker", "compose"]
    for command in (
        [TOOLS / "hadolint", "deploy/Dockerfile"],
        [TOOLS / "kubernetes-validate", "--strict", *(ROOT / "deploy" / "kubernetes").iterdir()],
        [*compose, "config", "--quiet"],
    ):
        done = subprocess.run(
            command,
            cwd=ROOT,
            env=os.environ | {"SAPWOOD_CONSOLE_TOKEN": "x"},
            capture_output=True,
            text=True,
        )
        assert done.returncode == 0, done.stdout + done.stderr


def test_every_image_has_the_packages_version():
    version = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["version"]
    files = ROOT / "docker-compose.yml", *(ROOT / "deploy" / "kubernetes").iterdir()
    tags = {tag for each in files for tag in re.findall(r"image: sapwood:(\S+)", each.read_text())}
    assert tags == {version}


def test_every_containers_command_line_runs(make_rig):
    rig = make_rig(partitions=None, console_token="x")
    services = yaml.safe_load((ROOT / "docker-compose.yml").read_text())["services"]
    assert all(
        port.startswith("127.0.0.1:")
        for each in services.values()
        for port in each.get("ports", [])
    )
    here = {"0.0.0.0": "127.0.0.1", "http://alertmanager:9093": f"http://127.0.0.1:{closed_port()}"}
    commands = {
        name: [here.get(word, word) for word in each["command"]]
        for name, each in services.items()
        if each["image"].startswith("sapwood:")
    }
    assert [name for name, each in services.items() if "build" in each] == ["init"]
    rig.run(*commands.pop("init"))
    with subprocess.Popen([*SAPWOOD, *commands.pop("simulator")], env=rig.environment) as simulator:
        try:
            for worker in [rig.start(*each) for each in commands.values()]:
                worker.wait_until(lambda worker=worker: worker.status("/healthz") == 200)
            wait_for(rig.alerts)
        finally:
            simulator.terminate()
    assert simulator.returncode == 0 and all(each.is_running for each in rig.workers)


def test_the_wheel_holds_the_assets(tmp_path):
    subprocess.run(
        [sys.executable, "-m", "build", "--wheel", "--outdir", tmp_path, ROOT],
        check=True,
        capture_output=True,
    )
    names = zipfile.ZipFile(next(tmp_path.glob("*.whl"))).namelist()
    assert {
        "sapwood_fleet/console/static/vendor/uPlot.iife.min.js",
        "sapwood_fleet/local/kafka-jars.txt",
        "sapwood/py.typed",
    } <= set(names)


def test_kcat_sends_readings_and_shows_alerts(rig):
    rig.start("scorer")
    kcat = ["kcat", "-b", rig.settings.kafka, "-q", "-t"]
    typed = "".join(
        f'a:{{"sensor": "a", "value": {value:.1f}}}\n' for value in noisy(100, at_90=40)
    )
    subprocess.run([*kcat, rig.topics.readings, "-P", "-K:"], input=typed.encode(), check=True)
    assert b'"status":"firing"' in wait_for(
        lambda: subprocess.check_output([*kcat, rig.topics.alerts, "-C", "-e"])
    )
