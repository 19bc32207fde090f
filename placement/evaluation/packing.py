"""Instances and routes as rows of numbers. Each is packed once, so a plan costs about as much as is new in it.

Joining many small byte strings is far quicker than concatenating arrays, or reading the objects again.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import compress, count
from math import inf
from operator import not_
from struct import Struct, pack
from typing import Literal, NamedTuple

import numpy as np

from chaincast.placement.evaluation.footprint import Footprint, Footprints, Stop
from chaincast.placement.evaluation.violation import TOLERANCE, Kind
from chaincast.placement.model import Demand, Floats, Host, Network
from chaincast.placement.model.plan import Instance, Route
from chaincast.placement.model.service import Function

INSTANCE_COLUMNS = 10  # cpu, sized_for, cpu_per_mbps, overhead, max_cpu, replica limit; host, stop, group, fixed size
DEMAND_COLUMNS = 9  # memory, deadline, revenue, propagation, carried, served; the numbers of arcs, switches and stops
UNSOUND = -1.0  # as an instance's host, or in place of `served`
_pack_use = Struct("3d").pack

Trait = Literal["ambiguity", "fault", "apart", "needs", "licences", "spread", "sync", "placement cost"]
"""An id or a function's name that stood for two things; one of the `instance_faults`; or a rule that is in use."""


class PackedDemand(NamedTuple):
    """A demand with its route. Each use of a resource is that resource's number, an amount and the visits."""

    footprint: Footprint | None
    totals: bytes
    arcs: bytes = b""  # the amount is Mb/s
    switches: bytes = b""  # legs
    stops: bytes = b""  # the load
    traffic: bytes = b""  # Mb/s, for each stop


class Identity(NamedTuple):
    """What an instance's id stands for, whatever its size."""

    function: Function
    host: str
    owner: str
    columns: bytes  # those after `sized_for`; none if the network lacks the host
    is_free: bool  # no rule binds its size or its host


def instance_faults(instance: Instance, host: Host) -> Iterator[tuple[Kind, str]]:
    """The rules that it breaks by itself."""
    function, size = instance.function, instance.function.instance_cpu
    if host.functions is not None and function.name not in host.functions:
        yield "function not allowed", f'host "{host.name}" may not run "{function.name}"'
    if instance.cpu > function.max_cpu * (1 + TOLERANCE) or (
        size is not None and abs(instance.cpu - size) > TOLERANCE * size
    ):
        yield "instance size", f'"{instance.id}" may not have a CPU of {instance.cpu:g}'
    if host.core_cpu and abs((cores := instance.cpu / host.core_cpu) - round(cores)) > 1e-5:
        yield "whole cores", f'"{instance.id}" has {cores:g} cores'


class Packer:
    """It keeps all that it has packed alive, and so may know each by its `id`. A large one is replaced by a new one.

    `seen` is of all that it has packed. What is not in there spares the evaluator a check. Several threads may use it,
    and one may be stopped at any point, so a thing counts as known only after all else about it is in place.
    """

    def __init__(self, network: Network) -> None:
        self._network = network
        self.seen: set[Trait] = set()
        self.stops: dict[Stop, int] = defaultdict(count().__next__)
        self.group_numbers: dict[tuple[str, str], int] = defaultdict(count().__next__)
        self.groups: dict[int, tuple[str, str]] = {}
        self.identities: dict[str, Identity] = {}  # by id, the latest
        self._functions: dict[str, Function] = {}
        self._instances: dict[int, bytes] = {}
        self._demands: dict[tuple[int, int], PackedDemand] = {}
        self._alive: list[Instance | Demand] = []

    def __len__(self) -> int:
        return len(self._alive)

    def instances(self, instances: Sequence[Instance]) -> Floats:
        """A row for each of `INSTANCE_COLUMNS`."""
        rows = list(map(self._instances.get, map(id, instances)))
        for i in compress(count(), map(not_, rows)):
            rows[i] = self._pack_instance(instances[i])
        return table(rows, INSTANCE_COLUMNS)  # type: ignore[arg-type]

    def meet(self, instances: Sequence[Instance]) -> None:
        """From now on `seen` is of these too."""
        if not all(map(self._instances.__contains__, map(id, instances))):
            self.instances(instances)

    def demands(self, demands: Sequence[Demand], routes: Sequence[Route | None]) -> list[PackedDemand]:
        known = map(self._demands.get, zip(map(id, demands), map(id, routes), strict=True))
        return [row or self._pack_demand(d, route) for row, d, route in zip(known, demands, routes, strict=True)]

    def _pack_instance(self, instance: Instance) -> bytes:
        identity = self.identities.get(instance.id)
        if identity is None or identity[:3] != (instance.function, instance.host, instance.owner):
            if identity is not None:
                self.seen.add("ambiguity")
            identity = self.identities[instance.id] = self._identify(instance)
        row = pack("2d", instance.cpu, instance.sized_for) + identity.columns
        if not 0 <= instance.cpu < inf or not identity.columns:
            row = _doubles(*[UNSOUND] * INSTANCE_COLUMNS)
        elif not identity.is_free and any(instance_faults(instance, self._network.host(instance.host))):
            self.seen.add("fault")
        self._alive.append(instance)
        self._instances[id(instance)] = row
        return row

    def _identify(self, instance: Instance) -> Identity:
        function, name, owner = instance.function, instance.host, instance.owner
        self._note(function)
        if (number := self._network.host_index.get(name)) is None:
            return Identity(function, name, owner, b"", False)
        host, group = self._network.hosts[number], self.group_numbers[function.name, owner]
        self.groups[group] = function.name, owner
        stop, is_fixed = self.stops[instance.id, function.name, owner, host.node], function.instance_cpu is not None
        sizes = function.cpu_per_mbps, function.overhead, function.max_cpu, function.replica_limit
        is_free = not is_fixed and function.max_cpu == inf and host.functions is None and not host.core_cpu
        return Identity(function, name, owner, _doubles(*sizes, number, stop, group, is_fixed), is_free)

    def _note(self, function: Function) -> None:
        known = self._functions.get(function.name)
        if known is not function:
            traits: dict[Trait, object] = {
                "ambiguity": known is not None and known != function,
                "needs": function.needs,
                "licences": function.licences is not None,
                "spread": function.spread,
                "sync": function.sync_ratio,
                "placement cost": function.placement_cost,
            }
            self.seen.update(compress(traits, traits.values()))
            self._functions[function.name] = function

    def _pack_demand(self, demand: Demand, route: Route | None) -> PackedDemand:
        service = demand.service
        for function in service.stages:
            self._note(function)
        if service.apart:
            self.seen.add("apart")
        own = demand.memory, service.deadline, service.revenue
        if route is None:
            row = PackedDemand(None, _doubles(*own, 0, 0, 0, 0, 0, 0))
        else:
            made = self._network.derived(Footprints).of(demand, route)
            arcs, switches, stops = made.arcs, made.switches, made.stops
            served, counts = UNSOUND if made.problem else 1, (len(arcs), len(switches), len(stops))
            loads = {self.stops[stop]: (made.loads[stop], visits) for stop, (_, visits) in stops.items()}
            row = PackedDemand(
                made, _doubles(*own, made.propagation, made.carried, served, *counts), _uses(arcs), _uses(switches),
                _uses(loads), _doubles(*[traffic for traffic, _ in stops.values()]),
            )  # fmt: skip
        self._alive.append(demand)
        self._demands[id(demand), id(route)] = row
        return row


def table(rows: Sequence[bytes], columns: int) -> Floats:
    """By column."""
    return np.frombuffer(b"".join(rows)).reshape(-1, columns).T.copy()


def _doubles(*numbers: float) -> bytes:
    return pack(f"{len(numbers)}d", *numbers)


def _uses(uses: dict[int, tuple[float, float]]) -> bytes:
    return b"".join([_pack_use(resource, amount, visits) for resource, (amount, visits) in uses.items()])
