"""What profiling found, and the model's figures that fit it."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from math import inf
from pathlib import Path
from statistics import fmean, median
from typing import Any, NamedTuple

import numpy as np
import yaml
from scipy.optimize import nnls

from chaincast.report.charts import Chart, Series
from chaincast.report.parts import Figure, save_figures
from chaincast.runs.storage import write_csv, write_json
from chaincast.units import format_duration

FORMAT, VERSION = "chaincast-profile", 1
KEPT_UP = 0.9  # of the offered rate
WHOLE_QUOTA = 0.95
STALLED_QUOTA = 0.85  # for one that falls behind: what a stall of the machine takes of a quota is not made up later
LEAST_SLOPE = 1e-7  # cores per Mb/s: a scenario takes no `cpu_per_mbps` of 0
POOR_FIT = 0.25  # of the most CPU that was used


class Point(NamedTuple):
    """One load, in real Mb/s."""

    offered_mbps: float
    carried_mbps: float  # by the switch's counters, less the packets that were lost
    cores: float  # the CPU that the function used
    delay_ms: float | None = None  # the mean of a UDP packet, or the median of a request
    machine_limited: bool = False  # the generator or the switch could not keep up

    @property
    def kept_up(self) -> bool:
        return self.carried_mbps >= KEPT_UP * self.offered_mbps

    def fills(self, quota: float) -> bool:
        return self.cores >= (WHOLE_QUOTA if self.kept_up else STALLED_QUOTA) * quota


@dataclass(frozen=True)
class Profile:
    """What `chaincast.profile` gives. CPU is in the scenario's units, of which one real core has `core_cpu`."""

    function: str
    sends: str  # the kind of traffic
    points: tuple[Point, ...]  # by rising load
    idle_cores: float
    starts: tuple[float, ...]  # seconds
    quota: float = inf  # in cores; a built-in function has none
    core_cpu: float = 100.0
    folder: Path | None = None

    @property
    def cpu_per_mbps(self) -> float:
        """The slope of the straight line that fits CPU against carried traffic."""
        return self._line[1] * self.core_cpu

    @property
    def overhead(self) -> float:
        """That line's CPU without traffic."""
        return self._line[0] * self.core_cpu

    @property
    def start_time(self) -> float:
        """The median seconds from the decision to start an instance until traffic is steered through it."""
        return median(self.starts)

    @property
    def max_cpu(self) -> float | None:
        """What a program's quota leaves beside the overhead."""
        left = self.quota * self.core_cpu - self.overhead
        return left if 0 < left < inf else None

    @property
    def saturation_mbps(self) -> float | None:
        """What it carried when it used its whole quota and was offered more. None if that never happened."""
        full = [point.carried_mbps for point in self.points if point.fills(self.quota) and not point.kept_up]
        return fmean(full) if full else None

    def as_yaml(self) -> str:
        """The figures as YAML, to merge into the scenario."""
        figures = {"cpu_per_mbps": self.cpu_per_mbps, "overhead": self.overhead, "max_cpu": self.max_cpu}
        keys: dict[str, Any] = {key: _rounded(value) for key, value in figures.items() if value is not None}
        keys["start_time"] = format_duration(_rounded(self.start_time))
        return yaml.safe_dump({"functions": {self.function: keys}}, sort_keys=False, allow_unicode=True)

    def summary(self) -> dict[str, Any]:
        """What `chaincast profile --json` prints."""
        return {
            "function": self.function,
            "sends": self.sends,
            "cpu_per_mbps": self.cpu_per_mbps,
            "overhead": self.overhead,
            "start_time": self.start_time,
            "max_cpu": self.max_cpu,
            "saturation_mbps": self.saturation_mbps,
            "core_cpu": self.core_cpu,
            "cpu_quota": self.quota if self.quota < inf else None,
            "idle_cores": self.idle_cores,
            "start_seconds": list(self.starts),
            "points": [point._asdict() for point in self.points],
            "notes": list(self._notes()),
            "folder": self.folder and str(self.folder),
        }

    def save(self, folder: Path) -> None:
        """Write `profile.json`, `points.csv` and the charts in `plots/`."""
        write_json(folder / "profile.json", {"format": FORMAT, "version": VERSION, **self.summary()})
        write_csv(folder / "points.csv", [point._asdict() for point in self.points])
        save_figures([Figure(chart, for_print=True) for chart in self._charts()], folder / "plots")

    @cached_property
    def _fitted(self) -> list[Point]:
        """At its quota a program that only watches misses packets, which the kernel carries all the same."""
        below = [point for point in self.points if not point.fills(self.quota)]
        return [point for point in below if point.kept_up] or below or list(self.points)

    @cached_property
    def _line(self) -> tuple[float, float]:
        """Cores without traffic, and per Mb/s; neither is negative.

        If the function saturated, the line joins that point to its idle CPU. Lighter loads lie above it, as fewer
        packets share a wake-up, but they say little of what a share of CPU can carry. Otherwise it is least squares.
        """
        if (top := self.saturation_mbps) and self.idle_cores < WHOLE_QUOTA * self.quota:
            return self.idle_cores, (self.quota - self.idle_cores) / top
        rates, cores = np.array([(point.carried_mbps, point.cores) for point in self._fitted]).T
        if len(rates) == 1:
            rates, cores = np.r_[0.0, rates], np.r_[self.idle_cores, cores]
        (base, slope), _ = nnls(np.c_[np.ones(len(rates)), rates], cores)
        return float(base), max(float(slope), LEAST_SLOPE)

    def _modelled(self, mbps: float) -> float:
        return self._line[0] + self._line[1] * mbps

    def _notes(self) -> Iterator[str]:
        top = max(point.carried_mbps for point in self.points)
        full = next((point for point in self.points if point.fills(self.quota)), None)
        behind = next((point for point in self.points if not point.kept_up), None)
        if self.saturation_mbps:
            yield f"It saturates at {self.saturation_mbps:.3g} Mb/s, with its quota of {self.quota:.0%} of a core."
        elif full:
            yield f"From {full.offered_mbps:.3g} Mb/s it used its whole quota. It may have missed packets."
        elif behind:
            cause = "this machine" if behind.machine_limited else "its own limits, few connections or a busy machine"
            yield f"It fell behind at {behind.offered_mbps:.3g} Mb/s with CPU to spare: {cause} held it back."
        if not self.saturation_mbps:
            yield f"It was measured up to {top:.3g} Mb/s. Beyond that the figures are an extrapolation."
        if self._line[1] <= LEAST_SLOPE:
            yield "Its CPU does not grow with this traffic. Does the traffic reach the program?"
        worst = max(abs(point.cores - self._modelled(point.carried_mbps)) for point in self._fitted)
        if not self.saturation_mbps and worst > POOR_FIT * max(point.cores for point in self.points) > 0:
            yield "A straight line fits poorly. Look at the chart, and try a quieter machine or more --seconds."

    def _charts(self) -> Iterator[Chart]:
        offered, carried, cores, delays, _ = map(list, zip(*self.points, strict=True))
        rates, used = map(list, zip(*sorted(zip(carried, cores, strict=True)), strict=True))
        lines = [Series("measured", rates, used), Series("model", rates, [self._modelled(rate) for rate in rates])]
        name, load = self.function, "offered (Mb/s)"
        yield Chart("cpu", f"CPU of {name}", "carried (Mb/s)", "CPU (share of a core)", lines, "points", y_share=True)
        most = self.max_cpu / self.cpu_per_mbps if self.max_cpu else inf
        lines = [Series("measured", offered, carried), Series("model", offered, [min(rate, most) for rate in offered])]
        yield Chart("throughput", f"Throughput of {name}", load, "carried (Mb/s)", lines, "points")
        if any(delays):
            label = "median request (ms)" if self.sends == "http" else "mean delay (ms)"
            yield Chart("delay", f"Delay through {name}", load, label, [Series("measured", offered, delays)], "points")


def _rounded(value: float) -> float:
    return float(f"{value:.3g}")
