"""What a policy is: a function from a State and an Outlook to a Plan."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence, Set
from dataclasses import dataclass, field
from functools import cached_property
from itertools import count
from math import inf
from operator import attrgetter
from typing import Any, ClassVar

import numpy as np

from chaincast.placement.model import Demand, Host, Network, Rules
from chaincast.placement.model.features import ALL_FEATURES, Feature, features_of
from chaincast.placement.model.outlook import Outlook as Outlook
from chaincast.placement.model.plan import Plan
from chaincast.placement.model.service import Function
from chaincast.placement.model.tables import Tables


@dataclass(frozen=True)
class Pace:
    """How the loop runs, for policies that plan beyond the coming step."""

    period: int = 1  # the policy is asked again within this many steps
    steps: float = inf  # the length of the run
    retry_rejected: bool = True  # False: a rejected demand is never offered again


@dataclass(frozen=True, eq=False)
class State:
    """The world at the start of a step."""

    network: Network  # only the parts that are up; the same object for as long as those stay the same
    demands: tuple[Demand, ...]  # those present, in order of arrival
    rules: Rules = field(default_factory=Rules)
    previous: Plan = field(default_factory=Plan)  # the plan in force, less the demands that have left
    step: int = 0
    booked: tuple[Demand, ...] = ()  # announced, but yet to arrive
    periodic: bool = True  # False: called out of turn, for an arrival, a departure, a waiting demand or a fault
    ready_in: Mapping[str, float] | None = None  # seconds of booting left for each host that is on; None: all ready
    seed: int = 0
    time_limit: float = inf  # seconds; a plan that comes later is thrown away
    clock: Callable[[], float] = float  # seconds since this decision began
    pace: Pace = Pace()
    starts_in: Mapping[str, int] | None = None  # by id, steps until a slow instance serves; None: all serve at once

    @property
    def time(self) -> float:
        return self.step * self.rules.step_seconds

    @cached_property
    def column(self) -> dict[str, int]:
        """Each demand's place in `demands` and in the outlook's arrays."""
        return dict(zip(map(attrgetter("name"), self.demands), count()))

    @cached_property
    def standing(self) -> Plan:
        """What faults have left of the previous plan. Build on this one."""
        return self.previous.within(self.network)

    def boot_left(self, host: Host) -> float:
        """Seconds until the host could serve, were it switched or kept on now. It serves this step only at 0."""
        return 0.0 if self.ready_in is None else self.ready_in.get(host.name, host.boot_time)

    def start_left(self, function: Function, instance: str = "") -> int:
        """Steps until the instance of this id, or else a new one, could serve. It serves this step only at 0.

        A plan may route traffic to it sooner: the loop then keeps that traffic where it was until the instance serves.
        """
        if self.starts_in is None or not function.start_time:
            return 0
        return self.starts_in.get(instance, function.start_steps(self.rules.step_seconds))

    def booting(self, hosts: Set[str]) -> set[str]:
        """Those of the named hosts that cannot serve this step."""
        if self.ready_in is None or not (self.network.derived(Tables).boots or any(self.ready_in.values())):
            return set()
        network = self.network
        return {
            name for name in hosts - self._ready if name in network.host_index and self.boot_left(network.host(name))
        }

    @cached_property
    def _ready(self) -> set[str]:
        return {host for host, seconds in (self.ready_in or {}).items() if not seconds}

    def random(self) -> np.random.Generator:
        """A generator that depends only on the run's seed and the step."""
        return np.random.default_rng([self.seed, self.step])


_WORKED_OUT = {"demands": "column", "previous": "standing", "network": "standing", "ready_in": "_ready"}


def amended(state: State, **changes: Any) -> State:
    """Like `dataclasses.replace`, but what was worked out from the other fields need not be worked out again."""
    other = object.__new__(State)
    vars(other).update(vars(state), **changes)
    for name in changes.keys() & _WORKED_OUT.keys():
        vars(other).pop(_WORKED_OUT[name], None)
    return other


class Unsupported(ValueError):
    """The scenario, or an option, is outside what the policy can do."""


class NoPlan(RuntimeError):
    """The policy has no plan to offer, such as when its solver is out of time. The old plan stays in force."""


class Policy(ABC):
    """A placement policy. One object serves one run, so it may remember things between calls.

    A policy with options is a dataclass: its fields are set by the scenario's `policy_options`. The first line of
    its docstring is what `chaincast policies` shows.
    """

    supports: ClassVar[frozenset[Feature]] = ALL_FEATURES

    def check(self, network: Network, demands: Sequence[Demand], rules: Rules) -> None:
        """Raise Unsupported for a scenario that the policy cannot plan. `demands` are all that the run will see."""
        missing = features_of(network, demands, rules) - self.supports
        if missing:
            raise Unsupported("it does not support " + "; ".join(f.value for f in Feature if f in missing))

    @abstractmethod
    def plan(self, state: State, outlook: Outlook) -> Plan:
        """The plan for the coming step. Return `state.previous` itself to say that nothing changes."""
