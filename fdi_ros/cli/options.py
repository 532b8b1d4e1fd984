"""Arguments, options and progress bars that several commands share."""

from __future__ import annotations

from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import closing, nullcontext
from pathlib import Path
from typing import Any, TypeVar

import click
from tqdm import tqdm

T = TypeVar("T")

scenario_argument = click.argument("scenario_name", metavar="SCENARIO")
out_option = click.option(
    "--out",
    required=True,
    metavar="DIR",
    type=click.Path(file_okay=False, writable=True, path_type=Path),
    help="Folder for the results. Each result file is replaced whole; nothing else there is touched.",
)
seed_option = click.option(
    "--seed", type=click.IntRange(0, 2**53), metavar="S", help="Seed of the simulated noise, in place of run.seed."
)
design_option = click.option(
    "--design",
    "design_file",
    metavar="FILE",
    type=click.Path(dir_okay=False, path_type=Path),
    help="Start from this file of 'fdi design'.",
)
report_option = click.option("--no-report", is_flag=True, help="Do not write report.html.")


def progress_bar(what: str, total: int | None = None, unit: str = "step") -> tqdm[Any]:
    """A bar on standard error, if that is a terminal. It leaves no trace."""
    return tqdm(desc=what, total=total, unit=unit, leave=False, disable=None)


def progress_of(bar: tqdm[Any]) -> Callable[[int, int], None]:
    """A function to be told how much is done and of how much, which shows that on the bar at once."""

    def show(done: int, total: int) -> None:
        bar.total, bar.n = total, done
        bar.refresh()

    return show


def counted(items: Iterable[T], what: str, total: int, unit: str = "step") -> Iterator[T]:
    """The items, with a bar that follows them. A generator is closed however the loop ends."""
    with progress_bar(what, total, unit) as bar, closing(items) if isinstance(items, Generator) else nullcontext():
        for item in items:
            yield item
            bar.update()
