"""What the papers measure, and a run's summary does not hold."""

from __future__ import annotations

from collections import defaultdict
from statistics import fmean
from typing import Any

import numpy as np

from chaincast.controller.step import Step
from chaincast.placement.model.tables import Tables

SWITCH_IDLE_W = 30.0
"""Nguyen et al.'s switches are never off. Their studies take this out of the scenario, and `Power` adds it back."""


class Course:
    """Pei et al.'s measures at each step, their means under heavy load, and the percentiles of the delay."""

    HEAVY = (1500, 3500), (12000, 15000)  # the seconds for which the paper states its gains

    def __init__(self) -> None:
        self._rows: list[tuple[float | None, ...]] = []
        self._present: set[str] = set()
        self._delays: list[float] = []
        self._hours = 0.0

    def __call__(self, step: Step) -> None:
        metrics, names = step.metrics, [demand.name for demand in step.demands]
        new = np.array([name not in self._present for name in names], dtype=bool)
        self._present = set(names)
        self._delays += (step.delays[new & np.isfinite(step.delays)] * 1e3).tolist()
        self._hours += metrics["instances"] * step.state.rules.step_seconds / 3600
        accepted = float(step.served[new].mean()) if new.any() else None
        busy = None if np.isnan(metrics["instance_utilisation"]) else metrics["instance_utilisation"]
        self._rows.append(
            (step.state.time, accepted, metrics["delivered_mbps"], metrics["instances"], self._hours, busy)
        )

    def summary(self) -> dict[str, Any]:
        names = "times", "acceptances", "throughputs", "instance_counts", "hours_so_far", "utilisations"
        delays = np.percentile(self._delays, range(101)).tolist() if self._delays else []
        heavy = [row for row in self._rows if any(start <= (row[0] or 0) < end for start, end in self.HEAVY)]
        means = {
            f"heavy_{name}": fmean(values) if (values := [v for row in heavy if (v := row[at]) is not None]) else None
            for name, at in (("acceptance", 1), ("throughput_mbps", 2), ("utilisation", 5))
        }
        return dict(zip(names, map(list, zip(*self._rows, strict=True)), strict=True)) | {"delays": delays} | means


class EdgeUse:
    """Carpio et al.'s mean utilisation of the links and servers outside the cloud, at the last step."""

    def __call__(self, step: Step) -> None:
        network, found = step.state.network, step.evaluation
        self._links = found.arc_utilisation[np.isfinite(network.arc_capacity)]
        self._servers = found.loads.host_utilisation[~network.derived(Tables).host_cloud]

    def summary(self) -> dict[str, Any]:
        return {"link_utilisation": float(self._links.mean()), "server_utilisation": float(self._servers.mean())}


class DelayParts:
    """Agarwal et al.'s delay over deadline of each class, and the first class's time on the wires and in queues."""

    def __call__(self, step: Step) -> None:
        usage, delays = step.evaluation.usage, step.evaluation.delays
        self._found = {f"class_{k + 1}_ratio": ratio for k, ratio in enumerate((delays / usage.deadline).tolist())}
        wires = float(usage.propagation[0])
        self._found |= {"traversing_ms": wires * 1e3, "processing_ms": (float(delays[0]) - wires) * 1e3}

    def summary(self) -> dict[str, Any]:
        return self._found


class VmKinds:
    """Golkarifard et al.'s shares of the offered traffic that small, medium and large VMs serve."""

    def __init__(self) -> None:
        self._served: dict[float, float] = defaultdict(float)  # by a VM's CPU
        self._offered = 0.0

    def __call__(self, step: Step) -> None:
        usage, network = step.evaluation.usage, step.state.network
        self._offered += float(step.rates.sum())
        stops = usage.stops
        visits = np.bincount(stops.demand, stops.visits, stops.demands)[stops.demand]
        traffic = step.evaluation.rates[stops.demand] * stops.visits / visits
        sizes = network.derived(Tables).host_cpu[usage.host[stops.resource]]
        for size in set(sizes.tolist()):
            self._served[size] += float(traffic[sizes == size].sum())

    def summary(self) -> dict[str, Any]:
        kinds = {"on_small_vms": 600.0, "on_medium_vms": 1200.0, "on_large_vms": 1800.0}
        return {name: self._served[cpu] / (self._offered or 1.0) for name, cpu in kinds.items()}


class Power:
    """Nguyen et al.'s power, with every switch on."""

    def __call__(self, step: Step) -> None:
        switches = sum(node.peak_power > 0 for node in step.state.network.nodes)
        self._watts = step.evaluation.power + SWITCH_IDLE_W * switches

    def summary(self) -> dict[str, Any]:
        return {"power_w": self._watts}
