"""One run in one process, from samples to the recorder."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace

from fdi_ros.experiments.team import Team
from fdi_ros.report.results import Recorder
from fdi_ros.runtime.records import Sample
from fdi_ros.scenario.model import Scenario


def with_perfect_radio(scenario: Scenario) -> Scenario:
    """The scenario without its simulated loss, delay and partitions."""
    return replace(scenario, network=replace(scenario.network, loss=0.0, delay=(), partitions=()))


def drive(team: Team, samples: Iterable[Sample], recorder: Recorder) -> None:
    """Step the team through the samples, and record all that goes in and comes out."""
    for sample in samples:
        recorder.sample(sample)
        for output in team.step(sample):
            recorder.output(output)
