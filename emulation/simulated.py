"""The simulated network: it offers the scheduled traffic and suffers the scheduled faults, and moves no packet."""

from __future__ import annotations

import time
from collections.abc import Callable, Sequence
from operator import attrgetter

from chaincast.controller.interface import Applied, Health, Measurement, never
from chaincast.emulation.schedule import Schedule
from chaincast.placement.model import Demand
from chaincast.placement.model.plan import Plan

POLL_SECONDS = 0.05
_SOUND = Health()


class SimulatedNetwork:
    """A fault takes effect at the start of the step that it falls in. `pace` is a step's length in real seconds."""

    def __init__(self, schedule: Schedule, pace: float = 0.0) -> None:
        self._schedule, self._pace = schedule, pace
        self._plan = Plan()
        self._health = self._reported = Health()
        self._measurement = Measurement({})
        self._struck: set[int] = set()  # the `vnf` faults that have happened, by position
        self._ends = 0.0
        self._steady: Sequence[Demand] | None = None  # the demands of the measurement, if they send what they declare

    def health(self) -> Health:
        self._reported = self._health
        return self._health

    def apply(self, plan: Plan, demands: Sequence[Demand]) -> Applied:
        self._plan = plan
        self._health = self._reported = Health(self._health.outage) if self._health.dead_instances else self._health
        return Applied()

    def begin(self, step: int, demands: Sequence[Demand]) -> None:
        schedule = self._schedule
        steady = not (schedule.columns or schedule.overrides or schedule.faults)
        if not steady or demands is not self._steady:
            rates = schedule.rates(step, demands).tolist()
            self._measurement = Measurement(dict(zip(map(attrgetter("name"), demands), rates, strict=True)))
        self._steady = demands if steady else None
        self._ends = time.monotonic() + self._pace
        if not schedule.faults:
            self._health = _SOUND
            return
        dead: set[str] = set()
        for position, fault in enumerate(list(schedule.faults)):
            if fault.kind == "vnf" and position not in self._struck and schedule.first_step(fault) <= step:
                self._struck.add(position)
                dead |= {
                    i.id
                    for i in self._plan.instances
                    if fault.target in ((i.function.name,), (i.function.name, i.host))
                }
        self._health = Health(schedule.outage(step), frozenset(dead))

    def finish(self, stop: Callable[[], bool] = never, seconds: float | None = None) -> Measurement | None:
        if self._health is not self._reported and self._health != self._reported:
            return None
        while seconds is None and (left := self._ends - time.monotonic()) > 0:
            if stop():
                return None
            time.sleep(min(left, POLL_SECONDS))
        return self._measurement
