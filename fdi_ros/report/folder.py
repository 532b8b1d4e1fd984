"""The folder that results go to."""

from __future__ import annotations

import tempfile
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from fdi_ros.errors import InputError

PAGE_MARK = '<meta name="generator" content="fdi_ros">'


class ResultFolder:
    """Made and tried before any work is done, so that a long run does not end with nowhere to write."""

    def __init__(self, path: Path | str, files: Iterable[str]) -> None:
        self.path = Path(path)
        self._made: list[Path] = []
        try:
            self._made = [folder for folder in (self.path, *self.path.parents) if not folder.exists()]
            self.path.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=self.path).close()
        except OSError as error:
            self.undo()
            cause = "it is a file, not a folder" if isinstance(error, FileExistsError) else error.strerror
            raise InputError(f"{self.path}: cannot write results there: {cause}. Give another --out.") from None
        for name in files:
            if (self.path / name).is_dir():
                raise InputError(f"{self.path / name}: a folder is in the way of this result. Give another --out.")

    def undo(self) -> None:
        """Remove the folders that were made for this run, if they are still empty."""
        for folder in self._made:
            with suppress(OSError):
                folder.rmdir()

    def remove_page(self) -> None:
        """Remove an earlier run's page, which would misdescribe new results. Anyone else's file stays."""
        page = self.path / "report.html"
        if page.is_file():
            with page.open("rb") as file:
                ours = PAGE_MARK.encode() in file.read(1024)
            if ours:
                page.unlink()
