"""The one model that every policy works on.

Units: rates in Mb/s, amounts of traffic in Mb, times in seconds, power in watts. CPU and money are in the
scenario's own units. A field left at its default means "no limit" or "no cost".
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from math import inf
from typing import Any, Literal, TypeVar

import numpy as np
from numpy.typing import NDArray

from placement.service import Function, Service

Floats = NDArray[np.float64]
Path = tuple[str, ...]
"""Node names, both ends included. One name means that the traffic stays at that node."""

PACKET_MBIT = 1500 * 8 / 1e6

T = TypeVar("T")


@dataclass(frozen=True)
class Node:
    """A switch."""

    name: str
    position: tuple[float, float] | None = None  # longitude, latitude; or plain x, y
    memory: float = inf  # each leg that touches the node takes its demand's `memory`
    idle_power: float = 0.0
    peak_power: float = 0.0  # drawn when the traffic coming in over links equals `bandwidth`
    bandwidth: float = inf  # only scales power; left out, it is the sum of the node's link capacities
    transit: bool = True  # False for a cloud or a server: a leg may start or end here but not pass through


@dataclass(frozen=True)
class Link:
    """A duplex link. Each direction (an *arc*) has the whole capacity."""

    a: str
    b: str
    capacity: float = inf
    delay: float = 0.0
    cost: float = 0.0  # per Mb carried


@dataclass(frozen=True)
class Site:
    """A data centre whose hosts share a total of CPU."""

    name: str
    cpu: float = inf


@dataclass(frozen=True)
class Host:
    """A server or VM at a node."""

    name: str
    node: str
    cpu: float = inf
    core_cpu: float | None = None  # set: an instance's CPU is a whole multiple of this
    max_instances: int | None = None
    functions: frozenset[str] | None = None  # None allows all
    boot_time: float = 0.0
    idle_cost: float = 0.0  # per second booting or active
    cpu_cost: float = 0.0  # per unit of allocated CPU per second
    idle_power: float = 0.0
    peak_power: float = 0.0  # drawn when all of `cpu` is allocated
    cloud: bool = False
    site: str | None = None

    def allows(self, function: Function) -> bool:
        return self.functions is None or function.name in self.functions


@dataclass(frozen=True)
class Outage:
    """What is down. A switch takes its links and hosts with it."""

    links: frozenset[frozenset[str]] = frozenset()  # each as the set of its two ends
    nodes: frozenset[str] = frozenset()
    hosts: frozenset[str] = frozenset()

    def __bool__(self) -> bool:
        return bool(self.links or self.nodes or self.hosts)


@dataclass(frozen=True, eq=False)
class Network:
    """Nodes, links and hosts. Arc `2 * i` is link `i` from `a` to `b`; arc `2 * i + 1` is the way back."""

    nodes: tuple[Node, ...]
    links: tuple[Link, ...]
    hosts: tuple[Host, ...] = ()
    sites: tuple[Site, ...] = ()
    damaged: bool = False  # it is what an outage has left of a larger one

    @cached_property
    def node_index(self) -> dict[str, int]:
        return {node.name: i for i, node in enumerate(self.nodes)}

    @cached_property
    def host_index(self) -> dict[str, int]:
        return {host.name: i for i, host in enumerate(self.hosts)}

    @cached_property
    def arcs(self) -> tuple[tuple[str, str], ...]:
        return tuple(arc for link in self.links for arc in ((link.a, link.b), (link.b, link.a)))

    @cached_property
    def arc_index(self) -> dict[tuple[str, str], int]:
        return {arc: i for i, arc in enumerate(self.arcs)}

    @cached_property
    def arc_capacity(self) -> Floats:
        return np.repeat(np.array([link.capacity for link in self.links], dtype=float), 2)

    @cached_property
    def arc_delay(self) -> Floats:
        return np.repeat(np.array([link.delay for link in self.links], dtype=float), 2)

    @cached_property
    def arc_cost(self) -> Floats:
        return np.repeat(np.array([link.cost for link in self.links], dtype=float), 2)

    @cached_property
    def hosts_at(self) -> dict[str, tuple[Host, ...]]:
        """The hosts of every node, in the order they were listed."""
        found: dict[str, list[Host]] = {node.name: [] for node in self.nodes}
        for host in self.hosts:
            found[host.node].append(host)
        return {node: tuple(hosts) for node, hosts in found.items()}

    @cached_property
    def _derived(self) -> dict[Any, Any]:
        return {}

    def derived(self, build: Callable[[Network], T]) -> T:
        """`build(self)`, built once for this network. For tables and caches, such as `network.derived(Paths)`."""
        if build not in self._derived:
            self._derived[build] = build(self)
        return self._derived[build]

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle without the caches."""
        return Network, (self.nodes, self.links, self.hosts, self.sites, self.damaged)

    def node(self, name: str) -> Node:
        return self.nodes[self.node_index[name]]

    def host(self, name: str) -> Host:
        return self.hosts[self.host_index[name]]

    def without(self, outage: Outage) -> Network:
        """The part of the network that is up."""
        if not outage:
            return self
        return replace(
            self,
            damaged=True,
            nodes=tuple(node for node in self.nodes if node.name not in outage.nodes),
            links=tuple(
                link
                for link in self.links
                if frozenset((link.a, link.b)) not in outage.links and not {link.a, link.b} & outage.nodes
            ),
            hosts=tuple(h for h in self.hosts if h.name not in outage.hosts and h.node not in outage.nodes),
        )


@dataclass(frozen=True)
class Demand:
    """Traffic that wants a service. Without an ingress it appears at its first function; likewise the egress."""

    name: str
    service: Service
    ingress: str | None = None
    egress: str | None = None
    rate: float = 0.0  # what it declares; the outlook falls back on this until the demand has been measured
    deviation: float = 0.0  # how far the rate may rise above the expected one, in Mb/s
    arrival: float = 0.0
    departure: float = inf  # a policy sees `inf` unless the demand is booked
    booked: float | None = None  # seconds of notice; 0 declares only the departure, on arrival
    memory: float = 0.0
    work: float = 1.0  # each of its Mb/s loads an instance like this many

    def owner(self, function: Function) -> str:
        """Who shares instances of the function with this demand: "" for everyone, else a service or the demand."""
        if function.sharing == "all":
            return ""
        return f"service:{self.service.name}" if function.sharing == "service" else f"demand:{self.name}"


@dataclass(frozen=True)
class Queueing:
    """How load turns into delay.

    With `u` for utilisation, one visit to an instance takes:

    - `mm1`: `job_size / (service rate - arrival rate)`.
    - `linear` (Carpio et al.): `queue_delay * used CPU / most CPU + min_delay + load_delay * u(host)`, where the
      most CPU is the function's `max_cpu`, or else the host's CPU.
    - `utilisation` (Pei et al.): `instance_time * u / (1 - u)`. A switch adds `switch_time * u / (1 - u)` of its
      memory, once per leg.
    - `none`: nothing.

    With `links`, each arc adds `job_size / (capacity - load)`, under every model.
    """

    model: Literal["mm1", "linear", "utilisation", "none"] = "mm1"
    job_size: float = PACKET_MBIT
    links: bool = False
    queue_delay: float = 0.003
    min_delay: float = 0.002
    load_delay: float = 0.005
    instance_time: float = 0.001
    switch_time: float = 0.00001
    downtime: float = 0.0  # added to a service's delay for each of its migrations, in that step


@dataclass(frozen=True)
class Objective:
    """Weights of the terms whose sum, over the steps, is to be as small as possible."""

    migrations: float = 0.0
    replications: float = 0.0  # per standing replica
    cloud: float = 0.0  # per instance on a cloud host
    instances: float = 0.0  # per standing instance
    cost: float = 0.0  # per unit of money spent on links, CPU, idle hosts and placing
    energy: float = 0.0  # per watt-hour
    delay: float = 0.0  # per millisecond of mean delay
    delay_ratio: float = 0.0  # on the largest delay / deadline of any demand
    deadline_misses: float = 0.0  # per demand
    lost_revenue: float = 0.0  # per unit of money that offered traffic would have earned but did not
    rejections: float = 100.0  # per demand that is present and not served


DEFAULT_OBJECTIVE = Objective(migrations=1, replications=1, cloud=1, cost=1, deadline_misses=1, lost_revenue=1)


@dataclass(frozen=True)
class Rules:
    """How plans are judged."""

    queueing: Queueing = field(default_factory=Queueing)
    objective: Objective = DEFAULT_OBJECTIVE
    gamma: int = 0  # a plan must hold when any this many demands deviate fully at once
    deadline_on: Literal["mean", "worst"] = "mean"  # a demand's mean delay, or that of its slowest way (no loops)
    soft_deadlines: bool = False  # a late demand then counts as a miss, but does not make the plan invalid
    step_seconds: float = 300.0
