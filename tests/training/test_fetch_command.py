"""The command: where it reads from, what it says, and what it leaves when a set fails."""

import http.server
import threading

import orjson
import pytest

from training import corpus
from training.fetch import published
from training.fetch.sets import SETS, nab

LABELS = "labels/combined_windows.json"
NAB = {
    LABELS: '{"a.csv": [], "b.csv": [], "c.csv": []}',
    "data/a.csv": "timestamp,value\n2014-01-01 00:00:00,1\n2014-01-01 00:05:00,2",
    "data/c.csv": "timestamp,value\n2014-01-01 00:00:00,3\n2014-01-01 00:05:00,4",
}
PINNED = f"/numenta/NAB/{nab.SOURCE.commit}/"


class Mirror(http.server.BaseHTTPRequestHandler):
    def do_GET(self):
        content = NAB.get(self.path.removeprefix(PINNED), "").encode()
        self.send_response(200 if content else 404)
        self.send_header("Content-Length", str(len(content)))
        self.end_headers()
        self.wfile.write(content[:-22] if self.path == self.server.cut_short else content)

    def log_message(self, *_):
        pass


@pytest.fixture
def mirror(monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with http.server.HTTPServer(("127.0.0.1", 0), Mirror) as server:
        server.cut_short = None
        server.option = ["--mirror", f"http://127.0.0.1:{server.server_port}/"]
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server
        server.shutdown()


@pytest.fixture
def copied(workspace):
    for path, content in NAB.items():
        workspace.write(f"NAB/{path}", content)
    return workspace


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_a_download_is_of_the_pinned_commit_and_is_credited(workspace, mirror):
    assert workspace.fetch("nab", origin=mirror.option) == 0
    files = corpus.load(workspace.corpus)["nab"]
    assert [each.recording.values.tolist() for each in files] == [[1, 2], [3, 4]]
    assert orjson.loads((workspace.corpus / "nab/about.json").read_bytes()) == {
        "source_repo": "numenta/NAB",
        "commit": nab.SOURCE.commit,
        "licence": "MIT",
        "labelled_by": "Numenta's team",
        "obtained": "downloaded at that commit",
        "scored_from": {"a.csv": "2014-01-01 00:00:00", "c.csv": "2014-01-01 00:00:00"},
    }


def test_sets_that_cannot_be_fetched_are_named_and_stop_no_other(workspace, mirror, capsys):
    assert workspace.fetch(origin=mirror.option) == 1
    assert [path.name for path in workspace.corpus.iterdir()] == ["nab"]
    complaints = capsys.readouterr().err
    assert f"Not fetched: {', '.join(name for name in SETS if name != 'nab')}." in complaints
    assert "/data/InflowData.xlsx: 404" in complaints


def test_a_download_that_breaks_off_leaves_nothing(workspace, mirror, capsys):
    mirror.cut_short = f"{PINNED}data/c.csv"
    assert workspace.fetch("nab", origin=mirror.option) == 1
    assert list(workspace.corpus.iterdir()) == []
    assert "data/c.csv" in capsys.readouterr().err


@pytest.mark.parametrize("damaged", ["", "<html>Sign in</html>", "timestamp,value\n2014-01-01,x"])
def test_a_damaged_source_leaves_the_earlier_set_as_it_was(copied, damaged):
    assert copied.fetch("nab") == 0
    before = contents(copied.corpus)
    copied.write("NAB/data/a.csv", NAB["data/c.csv"])
    copied.write("NAB/data/c.csv", damaged)
    assert copied.fetch("nab") == 1
    assert contents(copied.corpus) == before


def test_the_loader_never_sees_a_set_that_is_being_written(copied, monkeypatch):
    seen, rename = [], type(copied.corpus).rename

    def watched(path, target):
        seen.append(corpus.load(copied.corpus))
        return rename(path, target)

    monkeypatch.setattr(type(copied.corpus), "rename", watched)
    assert copied.fetch("nab") == 0
    assert seen == [{}]


def test_fetching_again_replaces_the_whole_set(copied):
    assert len(copied.build("nab")) == 2
    copied.write(f"NAB/{LABELS}", '{"a.csv": []}')
    assert len(copied.build("nab")) == 1
    assert not (copied.corpus / "nab/c.csv").exists()


def test_a_folder_that_is_not_a_set_is_left_alone(copied):
    notes = copied.corpus / "nab/notes.txt"
    notes.parent.mkdir(parents=True)
    notes.write_text("mine")
    assert copied.fetch("nab") == 1
    assert contents(copied.corpus) == {notes: b"mine"}


@pytest.mark.parametrize(
    ("path", "old", "new"),
    [("data/c.csv", ",4", ",5"), (LABELS, "[]", '[["2014-01-01", "2014-01-02"]]')],
)
def test_it_says_whether_a_set_is_the_published_one(copied, monkeypatch, capsys, path, old, new):
    copied.fetch("nab")
    monkeypatch.setitem(published.FINGERPRINTS, "nab", published.fingerprint(copied.corpus / "nab"))
    copied.fetch("nab")
    assert capsys.readouterr().out.endswith("files 2, windows 0; the same as the published set\n")
    copied.write(f"NAB/{path}", NAB[path].replace(old, new))
    assert copied.fetch("nab") == 0
    assert "DIFFERS from the published set" in capsys.readouterr().out


def test_an_unknown_set_or_a_missing_folder_of_sources_is_refused(workspace, capsys):
    with pytest.raises(SystemExit, match="2"):
        workspace.fetch("rivers")
    with pytest.raises(SystemExit, match="2"):
        workspace.fetch(origin=["--sources", str(workspace.sources / "absent")])
    assert "absent is not a folder" in capsys.readouterr().err
    assert not workspace.corpus.exists()
