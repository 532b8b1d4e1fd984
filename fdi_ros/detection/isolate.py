"""Who is to blame for an alarm: the sensor itself, a neighbour whose fault leaks, or a plant that left its model."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from enum import Enum, auto
from itertools import combinations
from typing import NamedTuple

import numpy as np

from fdi_ros.detection.bank import LASTING
from fdi_ros.detection.common_change import echoes_dropped_sensor, manoeuvre, support_without_model
from fdi_ros.detection.hypotheses import NOISE_STEPS, ROUNDING, Hypothesis, best_by_sensor, regressors, score
from fdi_ros.detection.kalman import LocalFilter
from fdi_ros.detection.monitor import Monitor, Row
from fdi_ros.scenario.model import Sensor

MARGIN = 8.0
"""By how much, in twice the log-likelihood, an account must beat every other: odds of 55 to 1."""
_EXTRA_FAULT = 16.0
"""What an account pays, on the same scale, for each further faulty sensor."""
_MOST_SUSPECTS = 6
_POOR_FIT = 3.0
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


class _Account(NamedTuple):
    """Some sensors' faults, fitted together."""

    worth: float
    statistic: float
    faults: list[Hypothesis]


def inquire(monitor: Monitor, tested: Sensor, start: int, noisy: bool = False) -> Finding:
    """Weigh every account of the innovations from step `start` on, with up to three faulty sensors.

    `noisy` says that the noise test is in alarm.
    """
    kalman, rows, sensor = monitor.kalman, monitor.since(start), tested.name
    singles = best_by_sensor(kalman, rows)
    if sensor not in singles:
        return Finding(Blame.OTHER)
    alone = _alone(max(singles.values(), key=lambda hypothesis: hypothesis.score))
    tangled = noisy or _misfit(monitor, alone, at_least=8)[0] > _POOR_FIT
    steady = singles
    if tangled:
        singles = _with_noise(kalman, rows, steady)
    ranked = sorted(singles.values(), key=lambda hypothesis: -hypothesis.score)
    lasting = ranked[0].shape in ("bias", "drift") and rows[-1].step - ranked[0].onset + 1 >= LASTING
    tolerance = tested.lasting_tolerance if lasting and tested.lasting_tolerance else tested.tolerance
    suspects = [h for i, h in enumerate(ranked) if h.sensor == sensor or (i < _MOST_SUSPECTS and h.score > 1)]
    accounts = _accounts(kalman, rows, suspects, 3 if tangled else 2, tolerance)
    if tangled:
        # Each hypothesis was picked alone, with the other faults in the data. Try them as biases that began together.
        together = [steady[h.sensor]._replace(shape="bias", onset=alone.faults[0].onset) for h in suspects]
        for names, account in _accounts(kalman, rows, together, 3, tolerance).items():
            accounts[names] = max(accounts[names], account, key=_worth) if len(names) > 1 else accounts[names]
    likeliest = max(accounts.values(), key=_worth)
    if tangled:
        worth, change = manoeuvre(monitor)
        if worth > likeliest.worth * (1 + ROUNDING) + MARGIN * tolerance:
            return Finding(Blame.PLANT, change=change)

    support, change = support_without_model(monitor, ranked[:1])
    if support < _REFUTED * tolerance:
        # Sensors that fail together can mimic a change of the plant. Only a further sensor can tell, in time.
        joint = max((account for names, account in accounts.items() if len(names) > 1), key=_worth, default=None)
        if joint is None or _misfit(monitor, joint)[0] > _POOR_FIT or not _has_witness(kalman, joint.faults, singles):
            return Finding(Blame.PLANT, change=change)
        support, _ = support_without_model(monitor, joint.faults)
        if support < MARGIN * tolerance or joint is not likeliest:
            hopeless = support < _REFUTED * tolerance + rows[-1].step - ranked[0].onset
            return Finding(Blame.PLANT, change=change) if hopeless else Finding(Blame.OTHER)

    best = max((names for names in accounts if sensor in names), key=lambda names: accounts[names].worth)
    worth, fault = accounts[best].worth, accounts[best].faults[best.index(sensor)]
    margin = MARGIN * max(tolerance, _misfit(monitor, likeliest)[1] if tangled else 1, ROUNDING * likeliest.statistic)
    leads = {names: worth - account.worth for names, account in accounts.items() if sensor not in names}
    lead = min(leads.values(), default=math.inf)
    if lead < -margin / 2:
        return Finding(Blame.OTHER)
    if support < _DOUBT * tolerance:
        return Finding(Blame.UNDECIDED, fault)
    if lead < margin:
        close = {name for names, by in leads.items() if by < margin for name in names} - set(best)
        return Finding(Blame.UNDECIDED, fault, tuple(name for name in singles if name in close or name == sensor))
    if echoes_dropped_sensor(monitor, fault):
        return Finding(Blame.PLANT, change=change)
    return Finding(Blame.OWN if best[0] == sensor else Blame.SHARED, fault)


def _worth(account: _Account) -> float:
    return account.worth


def _alone(fault: Hypothesis) -> _Account:
    return _Account(fault.score, float(fault.size @ fault.information @ fault.size), [fault])


def _has_witness(kalman: LocalFilter, faults: Sequence[Hypothesis], reporting: Iterable[str]) -> bool:
    """Whether these faults are steady, and some other sensor measures a state that theirs do."""
    if any(fault.shape == "noise" for fault in faults):
        return False
    accused = {fault.sensor for fault in faults}
    states = np.any([kalman.C[kalman.slices[name]].any(axis=0) for name in accused], axis=0)
    return any(kalman.C[kalman.slices[name], states].any() for name in reporting if name not in accused)


def _misfit(monitor: Monitor, account: _Account, at_least: int = 1) -> tuple[float, float]:
    """What an account leaves of the innovations: in standard deviations above its due, and as a multiple of it."""
    rows = monitor.since(min(monitor.rows[-1].step - at_least + 1, *(fault.onset for fault in account.faults)))
    innovations = np.concatenate([row.innovation for row in rows])
    left = innovations @ innovations - account.statistic * (1 + ROUNDING)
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
            worth = score(float(d[last] @ errors), count * size)
            if worth > improved[name].score * (1 + ROUNDING) + 2:
                spread = np.sqrt((errors.reshape(count, size) ** 2).mean(axis=0))
                improved[name] = single._replace(shape="noise", onset=steps[-count], size=spread, score=worth)
    return improved


def _accounts(
    kalman: LocalFilter, rows: Sequence[Row], suspects: Sequence[Hypothesis], most: int, tolerance: float
) -> dict[tuple[str, ...], _Account]:
    """The account of each set of up to `most` suspects, by their names."""
    if len(suspects) == 1 and suspects[0].shape != "noise":
        return {(suspects[0].sensor,): _alone(suspects[0])}
    d, J, columns = regressors(kalman, rows, suspects)
    accounts = {}
    for count in range(1, most + 1):
        for chosen in combinations(range(len(suspects)), count):
            index = np.concatenate([columns[i] for i in chosen])
            sizes = np.zeros(len(d))
            sizes[index] = np.linalg.solve(J[index[:, None], index], d[index])
            statistic = float(d @ sizes)
            worth = score(statistic, len(index)) - _EXTRA_FAULT * tolerance * (count - 1)
            faults = [h if (h := suspects[i]).shape == "noise" else h._replace(size=sizes[columns[i]]) for i in chosen]
            accounts[tuple(h.sensor for h in faults)] = _Account(worth, statistic, faults)
    return accounts
