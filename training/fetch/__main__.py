"""Fetches the public corpus, and builds the folder that training and the benchmarks take."""

import argparse
import dataclasses
import functools
import sys
from pathlib import Path

from training.fetch.origins import GITHUB, Download, LocalCopies
from training.fetch.published import is_published
from training.fetch.sets import SETS
from training.fetch.writing import write_set


def _parser():
    parser = argparse.ArgumentParser("python -m training.fetch", description=__doc__)
    parser.add_argument("folder", type=Path, metavar="FOLDER")
    parser.add_argument(
        "--only",
        action="append",
        choices=SETS,
        metavar="SET",
        help=f"one of {', '.join(SETS)}; may be repeated",
    )
    origin = parser.add_mutually_exclusive_group()
    origin.add_argument(
        "--sources", type=Path, metavar="DIR", help="a folder with a clone of each source"
    )
    origin.add_argument(
        "--mirror", default=GITHUB, metavar="URL", help="serves OWNER/NAME/COMMIT/PATH"
    )
    return parser


def _build(converter, origin, folder):
    about = dataclasses.asdict(converter.SOURCE) | {"obtained": origin.description}
    read = functools.partial(origin.read, converter.SOURCE)
    return write_set(folder, converter.convert(read), about)


def main(arguments=None):
    parser = _parser()
    args = parser.parse_args(arguments)
    if args.sources and not args.sources.is_dir():
        parser.error(f"{args.sources} is not a folder")
    try:
        args.folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        parser.error(f"cannot make {args.folder}: {error.strerror}")
    origin = LocalCopies(args.sources) if args.sources else Download(args.mirror)
    failed = []
    for name in dict.fromkeys(args.only or SETS):
        try:
            windows = _build(SETS[name], origin, args.folder / name)
        except Exception as error:  # Whatever a parser makes of a bad file, it stops no other set.
            failed.append(name)
            print(f"{name}: failed: {type(error).__name__}: {error}", file=sys.stderr)
        else:
            count = sum(map(len, windows.values()))
            verdict = "the same as" if is_published(args.folder / name) else "DIFFERS from"
            summary = f"files {len(windows)}, windows {count}; {verdict} the published set"
            print(f"{name}: {summary}", flush=True)
    if failed:
        again = " ".join(f"--only {name}" for name in failed)
        print(f"Not fetched: {', '.join(failed)}. To try again, add: {again}", file=sys.stderr)
    return 1 if failed else 0


if __name__ == "__main__":
    sys.exit(main())
