"""The first release, which `make test-long` installs from the git history."""

import sys
from pathlib import Path

FOLDER = Path(__file__).parents[2] / ".venv" / "first-release"
PYTHON = ("env", f"PYTHONPATH={FOLDER}", sys.executable)
RELEASE = (*PYTHON, "-m", "sapwood_fleet")
