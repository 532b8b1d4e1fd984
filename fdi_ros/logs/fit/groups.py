"""Which series see the same thing.

Two series that both drift look alike by chance, so their levels prove little. Their changes must agree as well: the
differences between the means of successive blocks, at whichever block length the signal stands out from the noise.
Agreement is Lin's concordance, 2 cov(a, b) / (var a + var b), which is 1 only where the gain is 1. Its lower confidence
bound is from Fisher's z, with Bartlett's effective number of samples.
"""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence

import numpy as np
from scipy.cluster.hierarchy import ClusterNode, linkage, to_tree
from scipy.spatial.distance import squareform

from fdi_ros.arrays import Array
from fdi_ros.logs.fit.readings import Readings, filled

_ALIKE = 0.75
"""The concordance of two series' levels at which what they share is three times what they do not."""
_RELATED = 0.1
"""The concordance of their changes that must be assured as well."""
_PROPORTIONAL = 0.95
"""The correlation that must be assured before a gain other than 1 is believed, as between two units."""
_DEVIATIONS = 2.5
_FEWEST_BLOCKS, _LEVEL_BLOCKS = 12, 100


def find_groups(readings: Readings, same: Sequence[Sequence[int]] = ()) -> list[list[int]]:
    """The series, grouped by what they see. Each list in `same` is a group, whatever the readings say."""
    count = len(readings.names)
    free = [index for index in range(count) if not any(index in group for group in same)]
    groups = [list(group) for group in same]
    if len(free) > 1:
        closeness = _closeness(readings)[np.ix_(free, free)]
        tree = to_tree(linkage(squareform(1 - closeness, checks=False), "average"))
        groups += [sorted(free[leaf] for leaf in leaves) for leaves in _cut(tree)]
    else:
        groups += [[index] for index in free]
    return sorted(groups)


def gains(values: Array) -> Array:
    """Each series' gain against the first: 1, unless a gain removes most of their disagreement."""
    complete = np.column_stack([filled(series) for series in values.T])
    _, correlation = _assured(complete)
    found = np.ones(values.shape[1])
    for index in range(1, len(found)):
        first, other = complete[:, 0], complete[:, index]
        slope = np.copysign(other.std() / first.std(), np.cov(first, other)[0, 1])
        if correlation[0, index] > _PROPORTIONAL and np.var(other - slope * first) < 0.3 * np.var(other - first):
            found[index] = slope
    return found


def _cut(node: ClusterNode) -> Iterator[list[int]]:
    """Its leaves, as groups. Two tight groups stay apart even if they are alike, as two rooms' temperatures are."""
    left, right = node.left, node.right
    if left and right:
        tight = min(left.count, right.count) > 1 and node.dist > max(0.002, 10 * max(left.dist, right.dist))
        if tight or node.dist > 1 - _ALIKE:
            yield from (*_cut(left), *_cut(right))
            return
    yield node.pre_order()


def _closeness(readings: Readings) -> Array:
    values = np.column_stack([filled(series) for series in readings.values.T])
    concordance, correlation = _assured(values)
    blocks = min(len(values), _LEVEL_BLOCKS)
    levels = np.cov(values[: len(values) // blocks * blocks].reshape(blocks, -1, values.shape[1]).mean(axis=1).T)
    power = np.diag(levels) + 1e-300
    level_concordance = 2 * levels / np.add.outer(power, power)
    level_correlation = np.abs(levels) / np.outer(np.sqrt(power), np.sqrt(power))
    # A steady ramp has no changes to compare, but two series do not stay that close along it by chance.
    related = (concordance > _RELATED) | (level_concordance > 0.995)
    closeness = np.where(related, np.maximum(concordance, level_concordance), 0)
    closeness = np.where((correlation > _PROPORTIONAL) & (level_correlation > 0.99), level_correlation, closeness)
    # Nothing moved: then only their names, and levels that agree within the noise, can say so.
    spread = values.std(axis=0)
    still = np.diff(values, axis=0).var(axis=0) > spread**2
    stems = np.array([re.sub(r"\d+", "", name.lower()) for name in readings.names])
    means = values.mean(axis=0)
    near = np.abs(np.subtract.outer(means, means)) < 5 * np.minimum.outer(spread, spread)
    closeness = np.where(np.outer(still, still) & np.equal.outer(stems, stems) & near, 1, closeness)
    # The axes of one instrument move together on a straight path, yet are not the same thing.
    owners = np.array([_instrument(readings, index) for index in range(len(stems))])
    return np.where(np.equal.outer(owners, owners), 0.0, closeness.clip(0, 1))


def _instrument(readings: Readings, index: int) -> str:
    column = readings.columns[index]
    if column.source and not column.source.fields[0].startswith("data["):
        return column.source.topic
    return re.sub(r"(\.\d+|[._][xyz])$", ".", column.names[0].lower())


def _assured(values: Array) -> tuple[Array, Array]:
    """Lower bounds on the concordance and on the absolute correlation of each pair's changes, at their best."""
    count = values.shape[1]
    best, length = np.zeros((2, count, count)), 1
    while (blocks := len(values) // length) > _FEWEST_BLOCKS:
        changes = np.diff(values[: blocks * length].reshape(blocks, length, count).mean(axis=1), axis=0)
        changes -= changes.mean(axis=0)
        # Clipped, so that one jolt that reached two unrelated series does not tie them together.
        limit = np.quantile(np.abs(changes), 0.97, axis=0)
        changes = changes.clip(-limit, limit)
        changes -= changes.mean(axis=0)
        covariance = changes.T @ changes + 1e-300 * np.eye(count)
        power = np.diag(covariance)
        memory = np.array([(changes[lag:] * changes[:-lag]).sum(axis=0) / power for lag in range(1, 4)])
        samples = blocks / np.maximum(1, 1 + 2 * memory.T @ memory)
        margin = _DEVIATIONS / np.sqrt(np.maximum(samples - 3, 1e-3))
        scale = np.sqrt(power)
        agreement = np.array([2 * covariance / np.add.outer(power, power), np.abs(covariance) / np.outer(scale, scale)])
        best = np.maximum(best, np.tanh(np.arctanh(agreement.clip(0, 1 - 1e-9)) - margin))
        length *= 2
    return best[0], best[1]
