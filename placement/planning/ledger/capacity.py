"""What is left of each resource as instances open, grow and close and traffic is routed. Every policy counts here."""

from __future__ import annotations

from array import array
from collections import Counter, defaultdict
from collections.abc import Collection, Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from heapq import nlargest
from math import inf
from operator import attrgetter

import numpy as np
from numpy.typing import NDArray

from chaincast.placement.model import Floats, Host, Network, Path
from chaincast.placement.model.plan import Instance
from chaincast.placement.model.resources import BANDWIDTH, HOST_CPU, INSTANCES, MEMORY, Resources, of_hosts
from chaincast.placement.model.service import Function
from chaincast.placement.model.sizing import cpu_for, most_cpu, service_rate, spread
from chaincast.placement.planning.paths import Paths


def surge(rises: Iterable[tuple[int, float]], gamma: int) -> float:
    """What the Γ demands that rise most add at once, from pairs of a demand and a part of its rise."""
    by_demand: dict[int, float] = defaultdict(float)
    for demand, rise in rises if gamma else ():
        by_demand[demand] += rise
    return sum(nlargest(gamma, by_demand.values()))


@dataclass(eq=False, slots=True)
class Slot:
    """An instance while a plan is being built."""

    id: str
    function: Function
    host: Host
    owner: str
    cpu: float = 0.0
    load: float = 0.0  # Mb/s
    spare: float = 0.0  # the service rate beyond the load that its users' deadlines need
    users: dict[str, float] = field(default_factory=dict)  # demand: the spare that it needs
    lasting: bool = False  # stays when its last user goes
    with_margin: Instance | None = None  # as `Capacity.with_margins` last gave it
    _written: Instance | None = None

    def as_instance(self, cpu: float) -> Instance:
        """The same object for as long as the CPU stays the same."""
        if self._written is None or self._written.cpu != cpu:
            self._written = Instance(self.id, self.function, self.host.name, cpu, self.owner)
        return self._written

    @property
    def capacity(self) -> float:
        return service_rate(self.function, self.cpu)


@dataclass(eq=False, slots=True)
class Group:
    """The replicas of one function for one owner, and the sync traffic between them."""

    slots: list[Slot] = field(default_factory=list)
    sync_rate: float = 0.0  # Mb/s on each path
    paths: dict[tuple[str, str], Path] = field(default_factory=dict)
    arcs: dict[int, int] = field(default_factory=dict)  # arc: how many of the paths cross it


class Capacity:
    """Pure bookkeeping over a network's `Resources`. It lets amounts go below zero; its user looks, or takes back.

    An amount may come with a demand's *rise*. What is used then includes the Γ largest rises on that resource.
    """

    def __init__(self, network: Network, gamma: int = 0, used: Floats | None = None) -> None:
        self.network, self.paths, self.resources = network, network.derived(Paths), network.derived(Resources)
        self.slots: dict[str, Slot] = {}
        self.groups: dict[tuple[str, str], Group] = {}
        self.on_host: dict[str, list[Slot]] = defaultdict(list)
        self.counts: dict[str, float] = defaultdict(float)  # of instances, by function
        # Python reads one number from an `array` several times faster than from NumPy, which can still view it.
        self._used = array("d", bytes(8 * len(self.resources.limits)) if used is None else used.tobytes())
        self._cpu_of, first = self.resources.cpu_of, self.resources.first
        self._first_count, self._first_arc, self._first_node = first[INSTANCES], first[BANDWIDTH], first[MEMORY]
        self.arc_room = self.left(BANDWIDTH)  # Mb/s, by arc
        self._gamma, self._shared = gamma, network.shared_capacity
        self._rises: dict[Hashable, dict[int, float]] = defaultdict(dict)
        self._touched: set[str] = set()  # the hosts whose margins have to be shared out anew
        self._saves_power = False

    def used(self, name: str | None = None) -> Floats:
        """Of the resources of this name, or of all. It is a view, and so follows later changes."""
        return np.frombuffer(self._used)[self.resources.span[name] if name else slice(None)]

    def left(self, name: str) -> Floats:
        return self.resources.limits[self.resources.span[name]] - self.used(name)

    def growth(self, key: Hashable, demand: int, rise: float) -> float:
        """What this rise would add to the `surge` on a resource, or on anything else that has a key."""
        if not rise or not self._gamma:
            return 0.0
        rises = self._rises[key]
        after = {**rises, demand: rises.get(demand, 0.0) + rise}
        return sum(nlargest(self._gamma, after.values())) - sum(nlargest(self._gamma, rises.values()))

    def add_rise(self, key: Hashable, demand: int, rise: float) -> float:
        """Record the rise, or take it back with a negative one. Returns its `growth`."""
        more = self.growth(key, demand, rise)
        if rise and (total := self._rises[key].pop(demand, 0.0) + rise) > 1e-9 * abs(rise):
            self._rises[key][demand] = total
        return more

    # Hosts

    def host_room(self, host: Host) -> float:
        """The CPU that the host, and its site, can still give out."""
        room = host.cpu - self._used[self._cpu_of[host.name][0]]
        return room if host.site is None else min(room, self.site_room(host))

    def site_room(self, host: Host) -> float:
        site = self._cpu_of[host.name][-1]
        return inf if host.site is None else self.resources.limits.item(site) - self._used[site]

    def host_rooms(self) -> Floats:
        """`host_room` of every host."""
        rooms, sites = self.left(HOST_CPU), self.resources.site_of
        return np.minimum(rooms, self.resources.limits[sites] - self.used()[sites]) if self.network.sites else rooms

    def roomy(self, node: str, cpu: float) -> Iterator[Host]:
        """The node's hosts, less those that are plainly too full for this much more work."""
        used, index = self._used, self.network.host_index
        return (h for h in self.network.hosts_at[node] if h.cpu - used[index[h.name]] >= cpu or h.core_cpu)

    def take_cpu(self, host: Host, cpu: float) -> None:
        self._touched.add(host.name)
        for resource in self._cpu_of[host.name]:
            self._used[resource] += cpu

    def take_at_site(self, host: Host, cpu: float) -> None:
        for site in self._cpu_of[host.name][1:]:
            self._used[site] += cpu

    def can_hold(self, host: Host, cpu: float, opened: Collection[Function]) -> bool:
        """Whether the host has this much CPU left, and all else that new instances of these functions take."""
        if not cpu < self.host_room(host) + 1e-9:
            return False
        if any(function.needs for function in opened) and self.lacking(host, opened):
            return False
        count = self._used[self._first_count + self._cpu_of[host.name][0]] + len(opened)
        return host.max_instances is None or count <= host.max_instances

    def lacking(self, host: Host, opened: Iterable[Function]) -> str | None:
        """A named resource of which the host has too little left for new instances of these functions."""
        wanted: dict[str, float] = defaultdict(float)
        for function in opened:
            for name, need in function.needs:
                wanted[name] += need
        first, number = self.resources.first, self._cpu_of[host.name][0]
        for name, need in wanted.items():
            taken = self._used[first[of_hosts(name)] + number] if name in self.resources.named else 0.0
            if taken + need > host.amount(name) * (1 + 1e-9):
                return name
        return None

    def openable(self, function: Function, owner: str) -> NDArray[np.bool_]:
        """By host: does all but its CPU, and the functions that it allows, leave room for one more instance?"""
        usable = (self.left(INSTANCES) >= 1) & (self.may_open(function, owner) >= 1)
        for name, need in function.needs:
            if name in self.resources.named:
                usable &= self.left(of_hosts(name)) >= need * (1 - 1e-9)
        for slot in self.replicas(function, owner) if function.spread else ():
            usable[self._cpu_of[slot.host.name][0]] = False
        return usable

    # Instances

    def replicas(self, function: Function, owner: str) -> list[Slot]:
        group = self.groups.get((function.name, owner))
        return group.slots if group else []

    def slot_on(self, function: Function, host: Host, owner: str) -> Slot | None:
        """The first open instance there."""
        return next((slot for slot in self.replicas(function, owner) if slot.host is host), None)

    def room(self, slot: Slot) -> float:
        """The Mb/s that the instance could take on, were it to grow as far as it may."""
        return self.most_capacity(slot) - slot.load - slot.spare

    def most_capacity(self, slot: Slot) -> float:
        cpu = max(slot.cpu, most_cpu(slot.function, slot.host, slot.cpu + self.host_room(slot.host)))
        return service_rate(slot.function, cpu)

    def may_open(self, function: Function, owner: str) -> float:
        """How many more instances its replica limit and its licences allow."""
        more = function.replica_limit - len(self.replicas(function, owner))
        return more if function.licences is None else min(more, function.licences - self.counts[function.name])

    def why_not_open(self, function: Function, host: Host, owner: str) -> str:
        """What forbids one more instance here; "" if nothing does."""
        if function.needs and (resource := self.lacking(host, [function])):
            return f'host "{host.name}" has no {resource} left for "{function.name}"'
        if function.spread and self.slot_on(function, host, owner):
            return f'host "{host.name}" runs a replica of "{function.name}" already'
        if not host.allows(function):
            return f'host "{host.name}" may not run "{function.name}"'
        most = host.max_instances
        if most is not None and self._used[self._first_count + self._cpu_of[host.name][0]] >= most:
            return f'host "{host.name}" runs as many instances as it may'
        if len(self.replicas(function, owner)) >= function.replica_limit:
            return f'"{function.name}" has as many replicas as it may'
        if function.licences is not None and self.counts[function.name] >= function.licences:
            return f'"{function.name}" has no licence left'
        least = cpu_for(function, host, 0.0)
        if least == inf or least + function.overhead > self.host_room(host) + 1e-9:
            return f'host "{host.name}" has no CPU left for "{function.name}"'
        return ""

    def service_rates(self, function: Function, owner: str) -> Floats:
        """By host, the Mb/s that its instance of the function, open or new, could still take on; 0 where none."""
        free, places, index = self.host_rooms(), self.left(INSTANCES), self.network.host_index
        usable = self.openable(function, owner)
        running = [(index[slot.host.name], slot) for slot in self.replicas(function, owner)]
        for host, slot in running:
            free[host] += slot.cpu + function.overhead
            usable[host] = places[host] >= 0
        cpu = self.resources.most_cpu(function, free)
        rates = cpu / function.cpu_per_mbps if function.cpu_per_mbps else np.where(cpu > -1e-9, inf, 0.0)
        for host, slot in running:
            rates[host] -= slot.load
        return np.where(usable & (rates > 1e-9), rates, 0.0)

    def enter(self, slot: Slot, counted: bool = False) -> Slot:
        """Open the instance at its size, unchecked. `counted`: what it takes is a part of `used` already."""
        function, host = slot.function, slot.host
        if (group := self.groups.get((function.name, slot.owner))) is None:
            group = self.groups[function.name, slot.owner] = Group()
        group.slots.append(slot)
        self.slots[slot.id] = slot
        self.on_host[host.name].append(slot)
        self._touched.add(host.name)
        if not counted:
            self._count(slot, 1)
        return slot

    def discard(self, slot: Slot) -> None:
        key = slot.function.name, slot.owner
        self.groups[key].slots.remove(slot)
        if not self.groups[key].slots:
            del self.groups[key]
        del self.slots[slot.id]
        self.on_host[slot.host.name].remove(slot)
        self._count(slot, -1)

    def resize(self, slot: Slot, cpu: float) -> None:
        if cpu != slot.cpu:
            self.take_cpu(slot.host, cpu - slot.cpu)
            slot.cpu = cpu

    def with_margins(self, save_power: bool) -> list[Instance]:
        """The instances, with the CPU that is left over and costs nothing shared out among them."""
        if save_power != self._saves_power or self.network.sites:
            self._saves_power, self._touched = save_power, set(self.on_host)
        hosts = [slots[0].host for name in self._touched if (slots := self.on_host.get(name))]
        free = {h.name for h in hosts if not h.cpu_cost and not (save_power and h.peak_power > h.idle_power)}
        sharing = Counter([host.site for host in hosts if host.name in free]) if self.network.sites else {}
        for host in hosts:
            slots, leftover = self.on_host[host.name], self.host_room(host) if host.name in free else 0.0
            if leftover and host.site is not None:
                leftover = min(leftover, self.site_room(host) / sharing[host.site])
            grown = spread([slot.cpu for slot in slots], [slot.function for slot in slots], host, leftover)
            for slot, cpu in zip(slots, grown, strict=True):
                slot.with_margin = slot.as_instance(cpu)
        self._touched = set()
        return list(map(attrgetter("with_margin"), self.slots.values()))

    def _count(self, slot: Slot, sign: int) -> None:
        self.counts[slot.function.name] += sign
        self.take_cpu(slot.host, sign * (slot.cpu + slot.function.overhead))
        for resource, amount in self.resources.needs(slot.function, slot.host):
            self._used[resource] += sign * amount

    # Links and switches

    def carry(self, arc: int, mbps: float) -> None:
        """Where the directions share a link, the way back has the same load and room."""
        self.arc_room[arc] -= mbps
        self._used[self._first_arc + arc] += mbps
        if self._shared:
            self.arc_room[arc ^ 1] -= mbps
            self._used[self._first_arc + (arc ^ 1)] += mbps

    def lay(self, path: Path, mbps: float, memory: float = 0.0, demand: int = 0, rise: float = 0.0) -> None:
        """Put a leg on the path; with negative amounts, take it off."""
        for arc in self.paths.arcs(path):
            self.carry(arc, mbps + self.add_rise(self._link(arc), demand, rise) if rise else mbps)
        for name in path if memory else ():
            self._used[self._first_node + self.network.node_index[name]] += memory

    def path_room(self, path: Path, memory: float = 0.0) -> float:
        """The Mb/s that one more leg, with this much memory at each switch, could carry on the path."""
        for node in (self._first_node + self.network.node_index[name] for name in path) if memory else ():
            if self._used[node] + memory > self.resources.limits[node] + 1e-9:
                return 0.0
        return min(map(self.arc_room.item, self.paths.arcs(path)), default=inf)

    def arcs_with_room(self, need: Floats, demand: int, rise: float) -> NDArray[np.bool_]:
        """By arc: is there room for its `need`, and for what the demand's rise would add?"""
        fits = self.arc_room >= need + rise
        for arc in np.flatnonzero(~fits & (self.arc_room >= need)).tolist():
            fits[arc] = self.arc_room[arc] >= need[arc] + self.growth(self._link(arc), demand, rise)
        return fits

    def _link(self, arc: int) -> int:
        """The resource on which the arc's rises are counted."""
        return self._first_arc + (arc & ~1 if self._shared else arc)

    def scratch(self) -> Capacity:
        """The same amounts left, to try routes on."""
        copy = Capacity(self.network, used=self.used())
        copy.arc_room = self.arc_room.copy()
        return copy


def with_margins(
    instances: Sequence[Instance], network: Network, save_power: bool, reserve: Mapping[str, float] | None = None
) -> tuple[Instance, ...]:
    """`Capacity.with_margins`, for instances that a solver has sized."""
    capacity = Capacity(network)
    for i in instances:
        capacity.enter(Slot(i.id, i.function, network.host(i.host), i.owner, i.cpu))
    for host, cpu in (reserve or {}).items():
        capacity.take_cpu(network.host(host), cpu)
    grown = capacity.with_margins(save_power)
    return tuple(replace(old, cpu=new.cpu) for old, new in zip(instances, grown, strict=True))
