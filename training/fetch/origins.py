"""Where a source's files come from: the network, or a local copy."""

from dataclasses import dataclass
from pathlib import Path

import httpx

GITHUB = "https://raw.githubusercontent.com"
PATIENCE_SECONDS = 60


@dataclass(frozen=True)
class Source:
    """A repository on GitHub, and the credit that goes with its data."""

    source_repo: str
    commit: str
    licence: str
    labelled_by: str = "nobody, so a file without windows is not known to be healthy"


@dataclass(frozen=True)
class Download:
    server: str
    description = "downloaded at that commit"

    def read(self, source, path):
        url = f"{self.server.rstrip('/')}/{source.source_repo}/{source.commit}/{path}"
        try:
            response = httpx.get(url, follow_redirects=True, timeout=PATIENCE_SECONDS)
        except httpx.HTTPError as error:
            raise OSError(f"{url}: {error}") from error
        if response.status_code != httpx.codes.OK:
            raise OSError(f"{url}: {response.status_code} {response.reason_phrase}")
        return response.content


@dataclass(frozen=True)
class LocalCopies:
    """A folder for each repository, named as `git clone` names it."""

    folder: Path
    description = "from a local copy, whose commit was not checked"

    def read(self, source, path):
        return (self.folder / source.source_repo.partition("/")[2] / path).read_bytes()
