from dataclasses import replace

import numpy as np
import pytest

from fdi_ros.errors import DesignError
from fdi_ros.structure.verify import verify


def without(scenario, *names):
    sensors = {name: replace(s, spare=True) if name in names else s for name, s in scenario.sensors.items()}
    return replace(scenario, sensors=sensors)


def test_an_observable_plant_gets_no_warning(paper):
    assert verify(paper) == []


def test_a_plant_that_is_only_detectable_gets_one(paper):
    (warning,) = verify(without(paper, "s3"))
    assert "x11, x12" in warning
    assert "Measuring x11" in warning
    assert f"{np.sqrt(0.441 * 0.379):.4g}" in warning


def test_an_undetectable_plant_is_refused_with_the_mode_the_states_and_the_cure(paper):
    with pytest.raises(DesignError, match=r"paper\.yaml: .*not detectable.*mode at 1\.2.*x3, x4.*Also measure x3\."):
        verify(without(paper, "s2"))


def test_a_team_with_no_position_fix_is_refused(ring):
    with pytest.raises(DesignError, match=r"mode at 1,.*change together.*Also measure uav1\.x\."):
        verify(without(ring(3), "gps1", "gps2", "gps3"))
