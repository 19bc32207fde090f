"""Adds the steps up to a run's summary."""

from __future__ import annotations

from collections import Counter, defaultdict, deque
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import reduce
from itertools import filterfalse
from math import inf, isnan
from operator import add, attrgetter
from typing import Any

import numpy as np

from chaincast.controller.step import Step
from chaincast.placement.model import Demand, Floats

_BINS_PER_E = 100  # delays are sorted into bins 1% wide, from a nanosecond up
_BINS = 35 * _BINS_PER_E
_TIMED = 20_000  # the medians and percentiles of times are of the last so many
_UNSORTED = 20_000  # numbers that wait to be taken in all at once
_ALWAYS_COUNTED = "violations", "plans_refused", "gap"


@dataclass(slots=True)
class _Tally:
    """One demand's steps."""

    service: str
    present: int = 0  # while it is, less the number of the step that is being counted
    unserved: int = 0
    refused: int = 0  # unserved, and not waiting
    dropped: bool = False  # it was unserved after being served


class _Totals:
    """The sum, count and largest of each metric, without its NaNs. `settle` brings them up to date."""

    def __init__(self) -> None:
        self.sums: dict[str, float] = defaultdict(float)
        self.counts: dict[str, int] = defaultdict(int)
        self.largest: dict[str, float] = {}
        self._names: list[str] = []
        self._waiting: list[float] = []  # the values of those, step after step

    def add(self, metrics: Mapping[str, float]) -> None:
        if (names := list(metrics)) != self._names or len(self._waiting) > _UNSORTED:
            self.settle()
            self._names = names
        self._waiting += metrics.values()

    def settle(self) -> None:
        waiting, self._waiting = self._waiting, []
        for column, name in enumerate(self._names):
            if values := list(filterfalse(isnan, waiting[column :: len(self._names)])):
                self.sums[name] = reduce(add, values, self.sums[name])  # in order, however often it is settled
                self.counts[name] += len(values)
                self.largest[name] = max(self.largest.get(name, -inf), *values)


class Scoreboard:
    def __init__(self) -> None:
        self._steps = self._scored = 0
        self._seconds = 0.0
        self._totals = _Totals()
        self._replicas: dict[tuple[str, str], int] = {}
        self._replications = 0
        self._decisions: deque[float] = deque(maxlen=_TIMED)
        self._installs: deque[float] = deque(maxlen=_TIMED)
        self._decided, self._deciding = 0, 0.0
        self._last_refusal = self._outlook_note = ""
        self._reasons: dict[str, str] = {}  # why each demand was last rejected
        self._demands: Sequence[Demand] = ()
        self._present: set[str] = set()  # their names
        self._tallies: dict[str, _Tally] = {}
        self._delay_sum = 0.0
        self._unsorted: list[Floats] = []
        self._delay_counts, self._delay_tops = np.zeros(_BINS), np.zeros(_BINS)

    def __call__(self, step: Step) -> None:
        self._steps += 1
        if decided := step.journal.decision_seconds:
            self._decisions += decided
            self._decided, self._deciding = self._decided + len(decided), self._deciding + sum(decided)
        self._installs += [applied.seconds for applied in step.journal.applied]
        self._last_refusal = step.journal.refusals[-1] if step.journal.refusals else self._last_refusal
        self._outlook_note = step.outlook.note or self._outlook_note
        if not step.scored:
            self._totals.add({name: value for name, value in step.metrics.items() if name in _ALWAYS_COUNTED})
            return
        self._totals.add(step.metrics)
        self._scored += 1
        self._seconds = step.state.rules.step_seconds
        before, self._replicas = self._replicas, step.evaluation.replicas
        if self._replicas != before:
            self._replications += sum(max(0, count - before.get(group, 0)) for group, count in self._replicas.items())
        self._count_demands(step)
        self._reasons.update(step.plan.rejected)
        self._unsorted.append(step.evaluation.finite_delays)
        self._delay_sum += step.evaluation.total_delay
        if len(self._unsorted) * (1 + len(step.demands)) > _UNSORTED:
            self._sort_delays()

    def _sort_delays(self) -> None:
        delays, self._unsorted = np.concatenate([np.zeros(0), *self._unsorted]), []
        bins = (np.log(np.maximum(delays * 1e9, 1.0)) * _BINS_PER_E).astype(np.intp).clip(max=_BINS - 1)
        np.add.at(self._delay_counts, bins, 1)
        np.maximum.at(self._delay_tops, bins, delays)

    def summary(self) -> dict[str, Any]:
        self._sort_delays()
        self._totals.settle()
        sums, largest, seconds = self._totals.sums, self._totals.largest, self._seconds
        now, present = self._scored + 1, self._present
        rows = [(t.present + now * (n in present) - t.unserved, t.refused, t.dropped) for n, t in self._tallies.items()]
        served, refused, dropped = np.array(rows, dtype=float).reshape(-1, 3).T
        acceptance = served / np.maximum(served + refused, 1)
        services = np.array([tally.service for tally in self._tallies.values()], dtype=object)
        costs = {name: sums[name] for name in ("link_cost", "cpu_cost", "idle_cost", "placement_cost")}
        cost, delivered, timed = sum(costs.values()), sums["delivered_mbps"] * seconds, self._delay_counts.sum()
        decisions = np.array(self._decisions) * 1e3
        return {
            "steps": self._steps,
            "acceptance": _mean(acceptance, 1.0) if self._scored else None,
            "offered_mbit": sums["offered_mbps"] * seconds,
            "delivered_mbit": delivered,
            "undelivered_mbit": max(0.0, sums["offered_mbps"] * seconds - delivered),
            "migrations": int(sums["migrations"]),
            "replications": self._replications,
            "mean_delay_ms": float(self._delay_sum / timed * 1e3) if timed else None,
            "deadline_misses": int(sums["deadline_misses"]),
            "violations": int(sums["violations"]),
            "objective": sums["objective"],
            "decision_ms_median": float(np.median(decisions)) if len(decisions) else 0.0,
            "decision_ms_p95": float(np.percentile(decisions, 95)) if len(decisions) else 0.0,
            "decision_ms_total": self._deciding * 1e3,
            "install_ms_median": float(np.median(self._installs)) * 1e3 if self._installs else 0.0,
            "decisions": self._decided,
            "plans_refused": int(sums["plans_refused"]),
            "last_refusal": self._last_refusal or None,
            "outlook_note": self._outlook_note or None,
            "requests": len(served),
            "accepted_requests": int((served > 0).sum()),
            "request_acceptance": _mean(served > 0, 1.0) if self._scored else None,
            "rejected": int((served == 0).sum()),
            "dropped": int((dropped > 0).sum()),
            "top_rejection": next((why for why, _ in Counter(self._reasons.values()).most_common(1)), None),
            "acceptance_by_service": {s: _mean(acceptance[services == s], 1.0) for s in sorted(set(services))},
            "throughput_mbps": self._average("delivered_mbps"),
            "overloads": int(sums["overloads"]),
            "revenue": sums["revenue"],
            "lost_revenue": sums["lost_revenue"],
            **costs,
            "cost": cost,
            "profit": sums["revenue"] - cost,
            "cost_per_gbit": cost / delivered * 1e3 if delivered else None,
            "revenue_over_cost": sums["resources_asked"] / sums["resources_taken"] if sums["resources_taken"] else None,
            "energy_wh": sums["power_w"] * seconds / 3600,
            "mean_power_w": self._average("power_w"),
            "mean_instances": self._average("instances"),
            "mean_replicas": self._average("replicas"),
            "cloud_instances": self._average("cloud_instances"),
            "instance_hours": sums["instances"] * seconds / 3600,
            "host_hours": sums["hosts_on"] * seconds / 3600,
            "instance_utilisation": self._average("instance_utilisation"),
            **{f"delay_ms_p{percent}": self._percentile(percent) for percent in (5, 25, 50, 75, 95, 99)},
            "delay_ms_max": self._percentile(100),
            "max_delay_ratio": largest.get("max_delay_ratio"),
            "survival": self._average("survival"),
            "violation_bound": largest.get("violation_bound"),
            "gap": largest.get("gap"),
        }

    def _count_demands(self, step: Step) -> None:
        """Only a demand that is not served needs a look. The others' steps follow from when they came and left."""
        if step.demands is not self._demands:
            self._demands, tallies = step.demands, self._tallies
            names = set(map(attrgetter("name"), step.demands))
            for name in self._present - names:
                tallies[name].present += self._scored
            if new := names - self._present:
                for demand in [demand for demand in step.demands if demand.name in new]:
                    if demand.name not in tallies:
                        tallies[demand.name] = _Tally(demand.service.label)
                    tallies[demand.name].present -= self._scored
            self._present = names
        if np.count_nonzero(step.evaluation.served) < len(step.demands):
            for column in (~step.served).nonzero()[0].tolist():
                tally = self._tallies[name := step.demands[column].name]
                tally.dropped |= tally.present + self._scored > tally.unserved
                tally.unserved += 1
                tally.refused += name not in step.plan.waiting

    def _average(self, name: str) -> float | None:
        return self._totals.sums[name] / count if (count := self._totals.counts[name]) else None

    def _percentile(self, percent: float) -> float | None:
        reached = np.cumsum(self._delay_counts)
        if not reached[-1]:
            return None
        return float(self._delay_tops[np.searchsorted(reached, reached[-1] * percent / 100)]) * 1e3


def _mean(values: Floats | np.ndarray, empty: float) -> float:
    return float(values.mean()) if len(values) else empty
