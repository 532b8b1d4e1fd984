"""Arguments and options that several commands share, and the steps that they all begin with."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import click
from tqdm import tqdm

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
    """A bar on a terminal's standard error, which shows only once the work has taken a second."""
    return tqdm(desc=what, total=total, unit=unit, delay=1, leave=False, disable=None)
