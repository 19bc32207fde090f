"""Who is present at each step, and what has booted and started: all that a State holds beyond the previous plan."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from itertools import compress, filterfalse
from math import ceil, inf

import numpy as np

from chaincast.placement.model import Demand, Network, Outage, Rules
from chaincast.placement.model.plan import Plan
from chaincast.placement.model.policy import Pace, State, amended


def first_step_from(seconds: float, step_seconds: float) -> float:
    """The first step that starts at or after this time."""
    return ceil(seconds / step_seconds - 1e-9) if seconds < inf else inf


def lifespan(demand: Demand, step_seconds: float) -> tuple[float, float]:
    """The demand's first step, and the step after its last. It is present for at least one."""
    first = first_step_from(demand.arrival, step_seconds)
    return first, max(first + 1, first_step_from(demand.departure, step_seconds))


class Timeline:
    """Call `state` for each step in turn, and `commit` with the plan that was in force in it."""

    def __init__(self, network: Network, demands: Iterable[Demand], rules: Rules, seed: int = 0) -> None:
        self.network, self.rules = network, rules
        self.pace = Pace()
        self._coming = sorted(demands, key=lambda demand: demand.arrival)[::-1]
        self._coming_booked = [demand for demand in reversed(self._coming) if demand.booked]
        self._coming_booked.sort(key=lambda demand: (demand.booked or 0.0) - demand.arrival)
        self._booked: tuple[Demand, ...] = ()
        self._present: dict[str, Demand] = {}
        self._barred: set[str] = set()
        self._changed = False
        self._last = State(network, (), rules, seed=seed)  # it has the present demands
        self.present: tuple[Demand, ...] = ()  # `State.demands`, and the barred ones, as of the last `state`
        self.barred: tuple[Demand, ...] = ()
        self.seen = np.zeros(0, dtype=bool)  # by present demand: it is not barred
        self._leaving: dict[float, list[str]] = {}
        self._ready_at: dict[str, float] = {}  # for each host that is on
        self._all_ready = -inf  # no host boots beyond this time
        self._serves_from: dict[str, int] = {}  # the step, for each instance that takes time to start
        self.slow_starts = False  # some demand's function takes time to start
        self._up = Outage(), network
        self.arrived: list[str] = []  # since the last `commit`
        self.left: list[str] = []

    def state(self, step: int, plan: Plan, outage: Outage | None = None) -> State:
        """The state at the start of the step, with `plan` in force. It may be asked for again within the step."""
        seconds, now = self.rules.step_seconds, step * self.rules.step_seconds
        for name in self._leaving.pop(step, ()):
            self.end(name)
        while self._coming and lifespan(self._coming[-1], seconds)[0] <= step:
            self.add(self._coming.pop())
        notice = self._coming_booked
        while notice and notice[-1].arrival - (notice[-1].booked or 0.0) <= now + 1e-9:
            self._booked += (notice.pop(),)
        if self._booked:
            self._booked = tuple(demand for demand in self._booked if demand.arrival / seconds - 1e-9 > step)
        if (outage := outage or Outage()) is not self._up[0]:
            self._up = outage, self._up[1] if outage == self._up[0] else self.network.without(outage)
        network = self._up[1]
        if network.damaged:
            self._ready_at = {host: time for host, time in self._ready_at.items() if host in network.host_index}
        if self._all_ready <= now:
            ready_in = dict.fromkeys(self._ready_at, 0.0)
        else:
            ready_in = {host: time - now if time > now else 0.0 for host, time in self._ready_at.items()}
        if self._changed:
            self._count_present()
            plan = plan.without([*filterfalse(self._last.column.__contains__, plan.demands)])
        starts_in = {name: max(0, first - step) for name, first in self._serves_from.items()}
        return amended(
            self._last, network=network, rules=self.rules, previous=plan, step=step, booked=self._booked,
            ready_in=ready_in if step else None, pace=self.pace, starts_in=starts_in if step else None,
        )  # fmt: skip

    def _count_present(self) -> None:
        self._changed = False
        self.present = demands = tuple(self._present.values())
        hidden = list(map(self._barred.__contains__, self._present))
        self.barred, self.seen = tuple(compress(demands, hidden)), ~np.frombuffer(bytes(hidden), dtype=bool)
        if self.barred:
            demands = tuple(compress(demands, self.seen.tolist()))
        self._last = amended(self._last, demands=demands)

    def commit(self, step: int, plan: Plan) -> None:
        """New hosts of the plan begin to boot, and new instances to start. Those of the first step are ready."""
        now = step * self.rules.step_seconds if step else -inf
        ready_at, index = self._ready_at, self.network.host_index
        for host in plan.hosts_on.symmetric_difference(ready_at):
            if ready_at.pop(host, None) is None and host in index:
                ready_at[host] = now + self.network.host(host).boot_time - 1e-9
                self._all_ready = max(self._all_ready, ready_at[host])
        if self.slow_starts:
            seconds, known = self.rules.step_seconds, self._serves_from
            self._serves_from = {
                instance.id: known.get(instance.id, step and step + instance.function.start_steps(seconds))
                for instance in plan.instances
                if instance.function.start_time
            }
        self.arrived, self.left = [], []

    def restart(self, instances: Iterable[str]) -> None:
        """These instances have died, and must start again."""
        for name in instances:
            self._serves_from.pop(name, None)

    def add(self, demand: Demand) -> None:
        """The demand is present from now on, or replaces the one of its name."""
        if demand.name not in self._present:
            self.arrived.append(demand.name)
        self._leaving.setdefault(lifespan(demand, self.rules.step_seconds)[1], []).append(demand.name)
        known = demand.booked is not None or demand.departure == inf
        self._present[demand.name] = demand if known else replace(demand, departure=inf)
        self._changed = True
        self.slow_starts = self.slow_starts or any(function.start_time for function in demand.service.stages)

    def end(self, name: str) -> None:
        if self._present.pop(name, None):
            self.left.append(name)
            self._barred.discard(name)
            self._changed = True

    def bar(self, names: Iterable[str]) -> None:
        """These demands stay present until they leave, but no policy sees them again."""
        for name in names:
            self._barred.add(name)
            self._changed = True
