import io
import zipfile

import pytest

from training import corpus
from training.fetch.__main__ import main


class Workspace:
    """Local copies that a test writes, and the corpus that is built from them."""

    def __init__(self, folder):
        self.sources, self.corpus = folder / "sources", folder / "corpus"
        self.sources.mkdir()

    def path(self, name):
        (self.sources / name).parent.mkdir(parents=True, exist_ok=True)
        return self.sources / name

    def write(self, name, *lines):
        """As the one file of an archive, if the name says so."""
        content = "\n".join(lines).encode()
        if name.endswith(".zip"):
            with zipfile.ZipFile(packed := io.BytesIO(), "w") as archive:
                archive.writestr("readings.csv", content)
            content = packed.getvalue()
        self.path(name).write_bytes(content)

    def fetch(self, *sets, origin=None):
        chosen = [word for name in sets for word in ("--only", name)]
        return main([str(self.corpus), *(origin or ["--sources", str(self.sources)]), *chosen])

    def build(self, name):
        """The set's files, as training loads them."""
        assert self.fetch(name) == 0
        return corpus.load(self.corpus)[name]

    def lines(self, name):
        return (self.corpus / name).read_text().splitlines()


@pytest.fixture
def workspace(tmp_path):
    return Workspace(tmp_path)
