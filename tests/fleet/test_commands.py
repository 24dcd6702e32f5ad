"""Setting up, the demo, and errors that are one clear line."""

import signal
import subprocess
import time

import psutil
import pytest
from confluent_kafka.admin import NewTopic

from sapwood import InputError
from sapwood_fleet import settings
from sapwood_fleet.local.processes import free_port
from tests.support.rig import PATIENCE, SAPWOOD, Rig, closed_port, run_cli, wait_for
from tests.support.series import noisy, write_csv


def test_flags_outrank_variables_which_outrank_the_file(tmp_path):
    (tmp_path / "secret").write_text("hunter2\n")
    (tmp_path / "s.toml").write_text(
        'prefix = "file"\nport = 1\nsensitivity = 3\n[kind_sensitivity]\nflow = '
        "10\n[kafka_options]\nlinger.ms = 5\n"
    )
    variables = {
        "SAPWOOD_PREFIX": "variable",
        "SAPWOOD_PORT": "2",
        "SAPWOOD_KAFKA_SASL_PASSWORD_FILE": str(tmp_path / "secret"),
    }
    loaded = settings.load({"port": "3"}, variables, tmp_path / "s.toml")
    assert (
        loaded.prefix,
        loaded.port,
        loaded.config.sensitivity,
        loaded.config.sensitivity_of("flow"),
    ) == ("variable", 3, 3, 10)
    assert loaded.kafka_options == {
        "linger.ms": "5",
        "sasl.password": "hunter2",
    } and loaded.secrets == ["hunter2"]
    (tmp_path / "s.toml").write_text("sensitivty = 3")
    with pytest.raises(InputError, match="did you mean sensitivity"):
        settings.load({}, {}, tmp_path / "s.toml")


def test_settings_are_read_as_people_type_them(tmp_path):
    (file := tmp_path / "s.toml").write_text("missing = -200\nprefix = 7\nmax_sensors = 1e3\n")
    loaded = settings.load({"missing": ()}, {"SAPWOOD_REKEY": "Yes", "SAPWOOD_PORT": "080"}, file)
    assert (loaded.prefix, loaded.max_sensors, loaded.rekey, loaded.port) == ("7", 1000, True, 80)
    assert loaded.config.missing == (-200,)
    loaded = settings.load({"sensitivity": ".3"}, {"SAPWOOD_MISSING": "-200, 6553.5"}, file)
    assert (loaded.config.sensitivity, loaded.config.missing) == (0.3, (-200, 6553.5))


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("port", "70000"),
        ("max_sensors", "1.5"),
        ("remind_hours", "nan"),
        ("prefix", "a b"),
        ("rekey", "perhaps"),
        ("webhook_per", "day"),
        ("missing", "none"),
        ("missing", "inf"),
        ("console_token", ["hunter2"]),
    ],
)
def test_a_wrong_value_names_its_setting(name, value):
    with pytest.raises(InputError, match=f"^{name} must be (?!.*hunter2)"):
        settings.load({name: value}, {})


@pytest.mark.parametrize(
    ("variable", "nearest"),
    [
        ("SAPWOOD_SENSITIVTY", "SAPWOOD_SENSITIVITY"),
        ("SAPWOOD_KAFAK", "SAPWOOD_KAFKA"),
        ("SAPWOOD_CONSOLE_TOKN_FILE", "SAPWOOD_CONSOLE_TOKEN_FILE"),
        ("SAPWOOD_CONFIG_FILE", "SAPWOOD_CONFIG"),
        ("SAPWOOD_CONSOLE_PORT", "SAPWOOD_CONSOLE_URL"),
    ],
)
def test_a_variable_that_is_no_setting_is_refused_without_its_value(variable, nearest):
    [line] = run_cli("scorer", environment={variable: "hunter2"}, code=2).stderr.splitlines()
    assert line.endswith(f"{variable} is not a setting; the nearest is {nearest}")


@pytest.mark.parametrize("service", ["SAPWOOD", "SAPWOOD_CONSOLE", "SAPWOOD_KAFKA"])
def test_what_kubernetes_says_of_a_service_is_no_setting(service):
    injected = {
        "SERVICE_HOST": "10.0.0.11",
        "SERVICE_PORT": "80",
        "SERVICE_PORT_KEY_FILE": "80",
        "PORT": "tcp://10.0.0.11:80",
        "PORT_80_TCP": "tcp://10.0.0.11:80",
        "PORT_80_TCP_PROTO": "tcp",
        "PORT_80_TCP_PORT": "80",
        "PORT_53_UDP_ADDR": "10.0.0.11",
    }
    variables = {f"{service}_{name}": value for name, value in injected.items()}
    assert settings.load({}, variables | {"SAPWOOD_TEST_SEEDS": "0:9"}) == settings.load({}, {})


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["scorer", "--sensitivity", "lots"], "must be a number"),
        (["scorer", "-X", "no.such.property=1"], "no.such.property"),
        (["scorer", "--prefix", "never-created"], "sapwood init"),
        (["console", "--host", "0.0.0.0"], "SAPWOOD_CONSOLE_TOKEN"),
        (["notifier"], "--webhook"),
        (["backtest", "absent.csv"], "absent.csv: No such file"),
    ],
)
def test_a_mistake_gets_one_line(servers, arguments, cause):
    [line] = run_cli(*arguments, environment=servers, code=2).stderr.splitlines()
    assert cause in line


def test_an_unreachable_server_gets_one_line():
    [line] = run_cli("scorer", "--kafka", f"127.0.0.1:{closed_port()}", code=1).stderr.splitlines()
    assert "sapwood local" in line


def test_a_restarted_worker_compiles_nothing():
    run_cli("compile")
    log = run_cli("compile", environment={"NUMBA_DEBUG_CACHE": "1"}).stdout
    assert "data loaded" in log and "data saved" not in log


def test_init_creates_topics_and_names_what_is_wrong(make_rig):
    rig = make_rig(partitions=None, readings_topic=f"theirs-{time.time_ns()}")
    for outcome in rig.fleet.client.create_topics(
        [NewTopic(rig.topics.readings, 5), NewTopic(rig.topics.state, 1)]
    ).values():
        outcome.result()
    done = rig.run("init", code=2)
    assert f"Created {rig.topics.alerts}" in done.stdout
    assert f"{rig.topics.state} has cleanup.policy=delete; set it to compact" in done.stderr


def test_local_keeps_its_data_across_a_restart(tmp_path):
    folder, counts = tmp_path / "dätä dir", []
    for _ in range(2):
        with subprocess.Popen(
            [*SAPWOOD, "local", "--dir", folder], stdout=subprocess.DEVNULL
        ) as local:
            try:
                wait_for((folder / "env").exists)
                servers = dict(
                    line.split("=", 1) for line in (folder / "env").read_text().splitlines()
                )
                with Rig(servers, tmp_path, prefix="kept") as rig:
                    rig.send_series("a", [1])
                    counts.append(len(rig.read(rig.topics.readings)))
                del rig
            finally:
                local.terminate()
        assert local.returncode == 0 and not (folder / "env").exists()
    assert counts == [1, 2]


def watch_demo(*arguments, awaited):
    """Run the demo until it has shown all that is awaited. Gives its processes as they were."""
    command = ["timeout", str(PATIENCE), *SAPWOOD, "demo", *arguments]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as demo:
        for line in demo.stdout:
            if not (awaited := {each for each in awaited if each not in line}):
                break
        children = psutil.Process(demo.pid).children(recursive=True)
        demo.send_signal(signal.SIGINT)
        demo.communicate()
    assert not awaited and demo.returncode == 0
    return children


def test_the_demo_shows_the_loop_and_ctrl_c_leaves_nothing():
    port = str(free_port())
    awaited = {f"Console: http://127.0.0.1:{port}/", "alert ", "verdict ", "changed label"}
    children = watch_demo("--port", port, awaited=awaited)
    assert len(children) >= 7 and not [each for each in children if each.is_running()]


def test_the_demo_takes_files_and_ends_by_itself(tmp_path):
    file = write_csv(tmp_path / "boiler.csv", noisy(800, at_576=40))
    watch_demo(file, awaited={"2026-01-03T00:00:00Z boiler"})
    assert run_cli("demo", file, "--seconds", 0.1).stdout.endswith("Stopping...\n")
