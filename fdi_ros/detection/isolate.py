"""Who is to blame for an alarm: the sensor itself, a neighbour whose fault leaks, or a plant that left its model."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from enum import Enum, auto
from itertools import combinations
from typing import NamedTuple

import numpy as np

from fdi_ros.detection.bank import LASTING
from fdi_ros.detection.common_change import echoes_dropped_sensor, support_without_model
from fdi_ros.detection.hypotheses import NOISE_STEPS, ROUNDING, Hypothesis, best_by_sensor, regressors, score
from fdi_ros.detection.kalman import LocalFilter
from fdi_ros.detection.monitor import Monitor, Row
from fdi_ros.scenario.model import Sensor

MARGIN = 9.0
"""By how much, in twice the log-likelihood, an account must beat every other: odds of 90 to 1."""
_EXTRA_FAULT = 16.0
"""What an account pays, on the same scale, for each further faulty sensor."""
_MOST_SUSPECTS = 6
_DOUBT, _REFUTED = -2.0, -12.0
"""Where the evidence that does not rest on the plant's noise level delays a verdict, and where it overturns one."""


class Blame(Enum):
    """The outcomes of an inquiry, for the sensor that it is about."""

    OWN = auto()
    SHARED = auto()
    """It is faulty, and so is another sensor, more plainly."""
    UNDECIDED = auto()
    OTHER = auto()
    PLANT = auto()


class Finding(NamedTuple):
    """The outcome of an inquiry."""

    blame: Blame
    fault: Hypothesis | None = None
    candidates: tuple[str, ...] = ()
    """For UNDECIDED: the sensors that the evidence cannot separate."""
    change: tuple[int, int] = (0, 0)
    """For PLANT: the step from which, and the agility with which, the filter should let the plant move."""


def inquire(monitor: Monitor, tested: Sensor, start: int, noisy: bool = False) -> Finding:
    """Weigh every account of the innovations from step `start` on, with up to three faulty sensors.

    `noisy` says that the noise test is in alarm.
    """
    kalman, rows, sensor = monitor.kalman, monitor.since(start), tested.name
    singles = best_by_sensor(kalman, rows)
    if sensor not in singles:
        return Finding(Blame.OTHER)
    leader = max(singles.values(), key=lambda hypothesis: hypothesis.score)
    fitted = leader.size @ leader.information @ leader.size
    excess, _ = _misfit(monitor.since(min(leader.onset, rows[-1].step - 7)), fitted)
    tangled = noisy or excess > 3
    if tangled:
        singles = _with_noise(kalman, rows, singles)
    ranked = sorted(singles.values(), key=lambda hypothesis: -hypothesis.score)
    lasting = ranked[0].shape in ("bias", "drift") and rows[-1].step - ranked[0].onset + 1 >= LASTING
    tolerance = tested.lasting_tolerance if lasting and tested.lasting_tolerance else tested.tolerance
    suspects = [h for i, h in enumerate(ranked) if h.sensor == sensor or (i < _MOST_SUSPECTS and h.score > 1)]
    accounts, fitted = _accounts(kalman, rows, suspects, 3 if tangled else 2, tolerance)
    likeliest = max(accounts.values(), key=lambda account: account[0])[1]
    excess, scale = _misfit(monitor.since(min(h.onset for h in likeliest)), fitted)
    support, change = support_without_model(monitor, ranked[:1])
    if support < _REFUTED * tolerance:
        # Sensors that fail together can mimic a change of the plant. Only a further sensor can tell.
        if excess > 3 or not _has_witness(kalman, likeliest, singles):
            return Finding(Blame.PLANT, change=change)
        support, _ = support_without_model(monitor, likeliest)
        if support < MARGIN * tolerance:
            # The longer the witness has had, the more it must have shown.
            hopeless = support < _REFUTED * tolerance + rows[-1].step - ranked[0].onset
            return Finding(Blame.PLANT, change=change) if hopeless else Finding(Blame.OTHER)

    best = max((names for names in accounts if sensor in names), key=lambda names: accounts[names][0])
    worth, fault = accounts[best][0], accounts[best][1][best.index(sensor)]
    margin = MARGIN * max(tolerance, scale if tangled else 1, ROUNDING * fitted)
    rivals = {names: value for names, (value, _) in accounts.items() if sensor not in names}
    gap = worth - max(rivals.values(), default=-math.inf)
    if gap < -margin / 2:
        return Finding(Blame.OTHER)
    if support < _DOUBT * tolerance:
        return Finding(Blame.UNDECIDED, fault)
    if gap < margin:
        close = {name for names, value in rivals.items() if worth - value < margin for name in names} - set(best)
        return Finding(Blame.UNDECIDED, fault, tuple(name for name in singles if name in close or name == sensor))
    if echoes_dropped_sensor(monitor, fault):
        return Finding(Blame.PLANT, change=change)
    return Finding(Blame.OWN if best[0] == sensor else Blame.SHARED, fault)


def _has_witness(kalman: LocalFilter, faults: Sequence[Hypothesis], reporting: Iterable[str]) -> bool:
    """Whether these are several steady faults, and some other sensor measures a state that theirs do."""
    if len(faults) < 2 or any(fault.shape == "noise" for fault in faults):
        return False
    accused = {fault.sensor for fault in faults}
    states = np.any([kalman.C[kalman.slices[name]].any(axis=0) for name in accused], axis=0)
    return any(kalman.C[kalman.slices[name], states].any() for name in reporting if name not in accused)


def _misfit(rows: Sequence[Row], fitted: float) -> tuple[float, float]:
    """What a fit leaves of the innovations: in standard deviations above its due, and as a multiple of it."""
    innovations = np.concatenate([row.innovation for row in rows])
    left = innovations @ innovations - fitted * (1 + ROUNDING)
    freedom = max(1, sum(row.transition.count for row in rows))
    return (left - freedom) / math.sqrt(2 * freedom), left / freedom


def _with_noise(kalman: LocalFilter, rows: Sequence[Row], singles: dict[str, Hypothesis]) -> dict[str, Hypothesis]:
    """Replace a sensor's hypothesis where erratic readings account for more."""
    improved = dict(singles)
    for name, single in singles.items():
        first = kalman.slices[name].start
        steps = [row.step for row in rows if row.transition.present[first]][-NOISE_STEPS:]
        d, J, _ = regressors(kalman, rows, [single._replace(shape="noise", onset=steps[0])])
        size = len(single.size)
        for count in {min(len(steps), count) for count in (NOISE_STEPS // 4, NOISE_STEPS // 2, NOISE_STEPS)}:
            last = slice(-count * size, None)
            errors = np.linalg.solve(J[last, last], d[last])
            worth = score(d[last] @ errors, count * size)
            if worth > improved[name].score * (1 + 1e3 * ROUNDING) + 2:
                spread = np.sqrt((errors.reshape(count, size) ** 2).mean(axis=0))
                improved[name] = single._replace(shape="noise", onset=steps[-count], size=spread, score=worth)
    return improved


def _accounts(
    kalman: LocalFilter, rows: Sequence[Row], suspects: Sequence[Hypothesis], most: int, tolerance: float
) -> tuple[dict[tuple[str, ...], tuple[float, list[Hypothesis]]], float]:
    """The worth and the jointly fitted faults of each set of suspects, and the χ² of the best set."""
    accounts: dict[tuple[str, ...], tuple[float, list[Hypothesis]]] = {}
    if len(suspects) == 1 and (only := suspects[0]).shape != "noise":
        return {(only.sensor,): (only.score, [only])}, float(only.size @ only.information @ only.size)
    d, J, columns = regressors(kalman, rows, suspects)
    best = (-math.inf, 0.0)
    for count in range(1, most + 1):
        for chosen in combinations(range(len(suspects)), count):
            index = np.concatenate([columns[i] for i in chosen])
            sizes = np.zeros(len(d))
            sizes[index] = np.linalg.solve(J[index[:, None], index], d[index])
            statistic = float(d @ sizes)
            worth = score(statistic, len(index)) - _EXTRA_FAULT * tolerance * (count - 1)
            faults = [h if (h := suspects[i]).shape == "noise" else h._replace(size=sizes[columns[i]]) for i in chosen]
            accounts[tuple(h.sensor for h in faults)] = (worth, faults)
            best = max(best, (worth, statistic))
    return accounts, best[1]
