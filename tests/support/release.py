"""The earlier releases, which `make test-long` installs from the git history."""

import sys
from pathlib import Path

RELEASES = {"0.1": "3eaa031", "0.2": "e76d8aa", "0.3": "7be4a77"}


def folder_of(release):
    return Path(__file__).parents[2] / ".venv" / f"release-{RELEASES[release]}"


def python_of(release):
    return "env", f"PYTHONPATH={folder_of(release)}", sys.executable


def program_of(release):
    return *python_of(release), "-m", "sapwood_fleet"
