"""Reading a command's files, and saying briefly what was understood."""

from collections.abc import Sequence
from pathlib import Path

from sapwood.evaluation.survey import marker_notes
from sapwood.messages.recording import Recording
from sapwood_fleet import terminal
from sapwood_fleet.files.notes import by_kind, first_of, summed
from sapwood_fleet.files.options import ReadOptions
from sapwood_fleet.files.summary import FileSummary

FEW_FILES, MOST_SAID = 5, 12  # More files are summed up, in so many lines and as many notes.


def read_and_say(paths: Sequence[Path], reading: ReadOptions) -> list[Recording]:
    from sapwood_fleet.files.reader import read_files

    summaries, sensors = dict[str, FileSummary](), dict[str, str]()

    def note(path: Path, recording: Recording, summary: FileSummary) -> None:
        name = str(path) if path.name in summaries else path.name
        summary.notes += marker_notes(recording)
        summaries[name], sensors[name] = summary, summary.lines(recording)[0]

    recordings, lines = read_files(paths, reading, note), list[str]()
    for text, files in by_kind({name: [text] for name, text in sensors.items()}).items():
        is_many = len(files) > FEW_FILES
        lines += [
            f"{name}: {own}" for name, own in ([(first_of(files), text)] if is_many else files)
        ]
    notes = [f"  {each}" for each in summed(summaries).lines(recordings[0])[1:]]
    for line in lines[:MOST_SAID] + notes[:MOST_SAID]:
        terminal.say(line, err=True)
    if lines[MOST_SAID:] or notes[MOST_SAID:]:
        terminal.say("`sapwood inspect` says the rest.", err=True)
    return recordings
