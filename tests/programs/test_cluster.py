"""The image, built and run by buildah; the manifests, at a real Kubernetes API server; and Compose.

The programs must be on PATH. SAPWOOD_TEST_ROOTFS names a folder with Debian and Python, as
debootstrap makes one, which stands in for the base image, so that nothing is pulled.
"""

import json
import os
import shutil
import signal
import ssl
import subprocess
from contextlib import suppress
from pathlib import Path

import psutil
import pytest
import yaml
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric import rsa

from sapwood_fleet.local.processes import Child, free_port, stop_all
from tests.support.rig import PATIENCE, wait_for
from tests.support.series import noisy, row_of

pytestmark = pytest.mark.deployment
ROOT = Path(__file__).parents[2]
MANIFESTS = ROOT / "deploy" / "kubernetes"


def run(*command, **options):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout[-3000:] + done.stderr[-3000:]
    return done


def test_compose_accepts_the_file_without_a_warning():
    assert not run("docker-compose", "version", "--short").stdout.startswith("1.")
    given = os.environ | {"SAPWOOD_CONSOLE_TOKEN": "x"}
    done = run("docker-compose", "config", cwd=ROOT, env=given)
    assert not done.stderr and yaml.safe_load(done.stdout)["services"]["scorer"]["command"]


@pytest.fixture
def kubectl(tmp_path):
    """At an API server on loopback, which has no nodes."""
    clients, peers = (f"http://127.0.0.1:{free_port()}" for _ in range(2))
    port, key = free_port(), tmp_path / "key.pem"
    key.write_bytes(
        rsa.generate_private_key(65537, 2048).private_bytes(
            serialization.Encoding.PEM,
            serialization.PrivateFormat.TraditionalOpenSSL,
            serialization.NoEncryption(),
        )
    )
    (tmp_path / "tokens").write_text("a-token,admin,1,system:masters\n")
    commands = {
        "etcd": [
            f"--data-dir={tmp_path}/etcd", f"--listen-client-urls={clients}",
            f"--advertise-client-urls={clients}", f"--listen-peer-urls={peers}",
        ],
        "kube-apiserver": [
            f"--etcd-servers={clients}", "--bind-address=127.0.0.1", f"--secure-port={port}",
            "--advertise-address=127.0.0.1", "--endpoint-reconciler-type=none",
            f"--cert-dir={tmp_path}/certs", f"--token-auth-file={tmp_path}/tokens",
            f"--service-account-key-file={key}", f"--service-account-signing-key-file={key}",
            "--service-account-issuer=https://127.0.0.1", "--service-cluster-ip-range=10.0.0.0/24",
        ],
    }  # fmt: skip
    servers = [Child(it, [it, *commands[it]], tmp_path / f"{it}.log").start() for it in commands]
    client = [
        "kubectl", f"--server=https://127.0.0.1:{port}", "--token=a-token",
        "--insecure-skip-tls-verify", f"--cache-dir={tmp_path}/cache", f"--kubeconfig={os.devnull}",
    ]  # fmt: skip
    try:
        probe = [*client, "get", "namespace", "default"]
        servers[1].wait_until(lambda: not subprocess.run(probe, capture_output=True).returncode)
        yield lambda *arguments, **options: run(*client, *arguments, **options)
    finally:
        stop_all(servers, 0)


def test_an_api_server_accepts_the_manifests_as_an_upgrade_and_again(kubectl):
    def apply(text):
        kubectl("apply", "--validate=strict", "--warnings-as-errors", "-f", "-", input=text)

    def deployments():
        found = json.loads(kubectl("get", "deployments", "-o", "json").stdout)["items"]
        return {each["metadata"]["name"]: each["spec"] for each in found}

    kubectl("label", "namespace", "default", "pod-security.kubernetes.io/warn=restricted")
    names = run("git", "ls-tree", "--name-only", "7be4a77", "deploy/kubernetes/", cwd=ROOT).stdout
    released = (run("git", "show", f"7be4a77:{each}", cwd=ROOT).stdout for each in names.split())
    apply("\n---\n".join(released))
    todays = "\n---\n".join(each.read_text() for each in MANIFESTS.iterdir())
    apply(todays)
    apply(todays.replace("image: sapwood:", "image: elsewhere/sapwood:"))
    pods = [each["template"]["spec"] for each in deployments().values()]
    containers = [it for each in pods for it in each["containers"] + each.get("initContainers", [])]
    assert {each["args"][0] for each in containers if each["image"].startswith("elsewhere/")} == {
        "init", "scorer", "evolver", "console", "notifier",
    }  # fmt: skip
    assert deployments()["sapwood-scorer"]["strategy"] == {"type": "Recreate"}


def test_the_image_builds_and_scores_as_its_own_user(make_rig, tmp_path):
    rootfs, helpers = os.environ["SAPWOOD_TEST_ROOTFS"], Path(shutil.which("buildah")).parents[1]
    (tmp_path / "containers.conf").write_text(
        f'[engine]\nhelper_binaries_dir = ["{helpers}/lib/podman"]\n'
    )
    (tmp_path / "policy.json").write_text('{"default": [{"type": "insecureAcceptAnything"}]}')
    buildah = [
        "env", f"CONTAINERS_CONF={tmp_path}/containers.conf", "BUILDAH_ISOLATION=chroot", "buildah",
        "--storage-driver=vfs", f"--root={tmp_path}/images", f"--runroot={tmp_path}/run",
    ]  # fmt: skip
    policy = f"--signature-policy={tmp_path}/policy.json"
    limits = "--ulimit=nofile=4096:4096", "--ulimit=nproc=4096:4096"
    try:
        run(*buildah, "from", "--name=base", "scratch")
        run(*buildah, "add", "base", rootfs, "/")
        # The build's pip trusts what this machine does.
        run(*buildah, "add", "base", ssl.get_default_verify_paths().cafile, "/trusted.pem")
        run(*buildah, "config", "--env=PIP_CERT=/trusted.pem", "--env=PATH=/usr/bin", "base")
        run(*buildah, "commit", policy, "--rm", "base", "localhost/base")
        run(
            *buildah, "build", policy, *limits, "--pull=never", "--from=localhost/base",
            "--file=deploy/Dockerfile", "--tag=localhost/sapwood", ".", cwd=ROOT,
        )  # fmt: skip
        run(*buildah, "from", policy, *limits, "--pull=never", "--name=it", "localhost/sapwood")

        rig = make_rig(partitions=None)
        inside = [*buildah, "run", *(f"--env={it}={rig.environment[it]}" for it in rig.environment)]
        assert run(*inside, "it", "id", "-u").stdout.strip() == "10001"
        assert "ready" in run(*inside, "it", "sapwood", "init", timeout=PATIENCE).stdout
        run(*inside, "it", "python", "-c", "import sapwood_fleet.notifier.destinations")
        scorer = Child("scorer", [*inside, "it", "sapwood", "scorer"], tmp_path / "s.log").start()
        try:
            rig.send_series("a", noisy(601, at_600=30))
            [alert] = wait_for(lambda: scorer.check() or rig.alerts())
        finally:
            for each in psutil.Process(scorer.pid).children(True) if scorer.is_running else ():
                with suppress(psutil.NoSuchProcess):
                    each.send_signal(signal.SIGKILL)
            scorer.wait(5)
        assert row_of(alert) == 600
    finally:
        shutil.rmtree(tmp_path / "images", ignore_errors=True)  # It takes gigabytes.
