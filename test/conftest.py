import os
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import pytest
from click.testing import CliRunner
from hypothesis import settings

from fdi_ros.cli.main import fdi as fdi_group
from fdi_ros.scenario.load import load_scenario, scenario_from_dict

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=50)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def paper():
    return load_scenario("paper")


@pytest.fixture(scope="session")
def paper_plan(paper):
    from fdi_ros.design.plan import make_plan

    return make_plan(paper)


@pytest.fixture(scope="session")
def ring():
    """Makes vehicles on a ring, each with a position fix and the offset to the next. Keywords replace sections."""

    def make(count=5, axes=("x",), **sections):
        plant = {"dt": 0.1, "model": "constant_velocity", "vehicles": f"uav1..uav{count}", "axes": axes, "noise": 0.5}
        sensors = {"gps": {"position": "each", "R": 0.25}, "rel": {"relative": "ring", "R": 0.01}}
        return scenario_from_dict({"plant": plant, "sensors": sensors, "network": {"links": "ring"}, **sections})

    return make


@pytest.fixture(scope="session")
def recordings():
    """The folder of public recordings, which are not part of the repository."""
    folder = Path(__file__).resolve().parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip(f"the public recordings are not at {folder}")
    return folder


@pytest.fixture(scope="session")
def fdi():
    """Runs the command in this process. Anything that would reach a user as a traceback is raised."""
    return lambda *arguments: CliRunner().invoke(fdi_group, [str(a) for a in arguments], catch_exceptions=False)
