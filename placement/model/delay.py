"""The one delay model: the formulas of `Queueing`. They take numbers or arrays, and give infinity for a full queue.

In `mm1` and `utilisation`, a visit takes `weight / spare`, where the *spare* is the service rate beyond the load.
"""

from collections.abc import Set
from math import inf

import numpy as np
from numpy.typing import ArrayLike

from chaincast.placement.model import Floats, Queueing


def ratio(top: ArrayLike, bottom: ArrayLike) -> Floats:
    """`top / bottom`, where nothing over nothing is 0 and something over nothing is infinite."""
    with np.errstate(divide="ignore", invalid="ignore"):
        if isinstance(bottom, np.ndarray) and np.count_nonzero(bottom > 0) == bottom.size:
            return np.divide(top, bottom)
        return np.where(np.equal(top, 0), 0.0, np.divide(top, np.maximum(bottom, 0.0)))


def needs_spare(queueing: Queueing) -> bool:
    """True if a visit takes for ever once the instance is full, and less the more CPU it has."""
    return queueing.model in ("mm1", "utilisation")


def job_size(queueing: Queueing) -> float:
    """The weight of a visit under M/M/1; 0 under the other models."""
    return queueing.job_size if queueing.model == "mm1" else 0.0


def visit_weight(queueing: Queueing, load: float) -> float:
    return queueing.instance_time * load if queueing.model == "utilisation" else job_size(queueing)


def wait(weight: float, spare: float) -> float:
    return weight / spare if spare > 0 else inf


def spare_for(weight: float, seconds: float) -> float:
    """The spare with which visits of this weight take so long."""
    return wait(weight, seconds)


def longest_visit(queueing: Queueing) -> float:
    """At any load that an instance can serve."""
    if queueing.model == "linear":
        return queueing.queue_delay + queueing.min_delay + queueing.load_delay
    return inf if needs_spare(queueing) else 0.0


def cpu_share(used: ArrayLike, max_cpu: ArrayLike, host_cpu: ArrayLike) -> Floats:
    """The CPU that an instance uses, over its function's `max_cpu` or else its host's CPU."""
    return ratio(used, np.where(np.less(max_cpu, inf), max_cpu, host_cpu))


def visit_delay(
    queueing: Queueing, load: ArrayLike, capacity: ArrayLike, share: ArrayLike = 0.0, host_utilisation: ArrayLike = 0.0
) -> Floats:
    """The time of one visit to an instance. Only `linear` reads its `cpu_share` and its host's utilisation."""
    if queueing.model == "mm1":
        return ratio(queueing.job_size, np.subtract(capacity, load))
    if queueing.model == "utilisation":
        return queueing.instance_time * ratio(load, np.subtract(capacity, load))
    if queueing.model == "linear":
        by_load = np.multiply(queueing.queue_delay, share) + np.multiply(queueing.load_delay, host_utilisation)
        return by_load + np.full(np.shape(load), queueing.min_delay)
    return np.zeros(np.shape(load))


def arc_wait(queueing: Queueing, load: ArrayLike, capacity: ArrayLike) -> Floats:
    """The time on an arc beyond its own delay."""
    return ratio(queueing.job_size, np.subtract(capacity, load)) if queueing.links else np.zeros(np.shape(load))


def switch_wait(queueing: Queueing, used: ArrayLike, memory: ArrayLike) -> Floats:
    if queueing.model != "utilisation" or not queueing.switch_time:
        return np.zeros(np.shape(used))
    return queueing.switch_time * ratio(used, np.subtract(memory, used))


def downtime(queueing: Queueing, before: Set[tuple[str, str]], after: Set[tuple[str, str]]) -> float:
    """What moving adds to one demand's delay, from the (function, host) pairs that it used and those it uses now."""
    return queueing.downtime * len(before - after)
