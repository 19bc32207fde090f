"""The one ledger of remaining capacity. A policy decides where; the ledger sizes, checks and writes the Plan."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

from chaincast.placement.evaluation.embedding import same_way, shared_host
from chaincast.placement.evaluation.footprint import Footprint, Footprints
from chaincast.placement.evaluation.migrations import places_of
from chaincast.placement.model import Demand, Floats, Host, Path
from chaincast.placement.model.delay import downtime, needs_spare
from chaincast.placement.model.plan import Instance, Plan, Route, Sync, instance_id, single_route
from chaincast.placement.model.policy import Outlook, State
from chaincast.placement.model.resources import BANDWIDTH, HOST_CPU, MEMORY
from chaincast.placement.model.service import OUTSIDE, Function
from chaincast.placement.model.sizing import MARGIN, cpu_for, least_spare
from chaincast.placement.planning.ledger.capacity import Slot
from chaincast.placement.planning.ledger.deadlines import Deadlines
from chaincast.placement.planning.ledger.repair import drop_violators
from chaincast.placement.planning.ledger.sync import SyncedCapacity

__all__ = ["Ledger", "Slot", "drop_violators"]

NO_PLACE = "the policy found no place for it"


class _Used(Mapping[Any, float]):
    """A view of a ledger's amounts by key."""

    def __init__(self, amounts: Floats, numbers: Mapping[Any, int]) -> None:
        self._amounts, self._numbers = amounts, numbers

    def __getitem__(self, key: Any) -> float:
        return float(self._amounts[self._numbers[key]])

    def __iter__(self) -> Iterator[Any]:
        return iter(self._numbers)

    def __len__(self) -> int:
        return len(self._numbers)


class Ledger(SyncedCapacity):
    """Starts empty. `keep`, `place` and `admit` return True and book the demand, or False and change nothing.

    After False, `reason` says why. Every limit of the model is held. With Γ above 0 each demand is booked at its full
    deviation, which is safe but not tight. A new demand on a host that has yet to boot is booked, and waits.

    Examples:
        >>> from chaincast import Demand, Function, Host, Network, Node, Outlook, Service, State
        >>> small, large = Host("small", "a", cpu=2), Host("large", "a", cpu=20)
        >>> web = Demand("web", Service.chain("s", [Function("firewall")]), rate=3)
        >>> ledger = Ledger(State(Network((Node("a"),), (), (small, large)), (web,)), Outlook.declared([web]))
        >>> ledger.place(web, [small]), ledger.reason
        (False, 'host "small" has no CPU left for "firewall"')
        >>> ledger.place(web, [large]), list(ledger.plan().by_id)
        (True, ['firewall@large'])
    """

    def __init__(self, state: State, outlook: Outlook) -> None:
        super().__init__(state.network)
        self.state, self.outlook = state, outlook
        self.rates = self.rates_of(state, outlook)
        self.booked: dict[str, Footprint] = {}
        self.rejected: dict[str, str] = {}
        self.waiting: set[str] = set()  # add a demand that is to be neither served nor rejected yet
        self.warm: set[str] = set()  # add a host that is to boot, or stay on, with nothing on it
        self.reason = ""
        self._reasons: dict[str, str] = {}
        self._footprints = state.network.derived(Footprints)
        self._deadlines = Deadlines(self, state.rules)
        self._stable = MARGIN if needs_spare(state.rules.queueing) else 0.0

    @property
    def host_taken(self) -> Mapping[str, float]:
        """CPU, by host name."""
        return _Used(self.used(HOST_CPU), self.network.host_index)

    @property
    def memory_used(self) -> Mapping[int, float]:
        """By node index."""
        return _Used(self.used(MEMORY), {node: node for node in range(len(self.network.nodes))})

    @property
    def arc_load(self) -> Floats:
        return self.used(BANDWIDTH)

    @staticmethod
    def rates_of(state: State, outlook: Outlook) -> dict[str, float]:
        """The Mb/s at which each demand is booked."""
        rates = outlook.rates + outlook.deviations if state.rules.gamma else outlook.rates
        return dict(zip(state.column, rates.tolist(), strict=True))

    def keep(self, demand: Demand) -> bool:
        """Book the demand on the route that it had."""
        standing = self.state.standing
        route = standing.routes.get(demand.name)
        if route is None:
            self.reason = "it has no route yet"
            return False
        return self.admit(demand, route, [standing.by_id[leg.target] for leg in route if leg.target is not None])

    def place(
        self, demand: Demand, hosts: Sequence[Host], paths: Sequence[Path] | None = None, late: bool = False
    ) -> bool:
        """Book the demand with each stage on its host, in an instance that is there or a new one.

        `paths` has one path per edge of the service. Left out, each is the quickest that has room.
        """
        names: list[str] = []
        instances: list[Instance] = []
        for stage, (function, host) in enumerate(zip(demand.service.stages, hosts, strict=True)):
            owner = demand.owner(function)
            slot = self.find(function, host, owner, self.load(demand, stage))
            names.append(slot.id if slot else self.free_id(function, host, owner))
            if not slot:
                instances.append(Instance(names[-1], function, host.name, 0.0, owner))
        if paths is None and (paths := self.quickest(demand, hosts)) is None:
            return self._refuse(demand, "there is no path for it, or none with room")
        return self.admit(demand, single_route(demand, names, paths), instances, late)

    def admit(self, demand: Demand, route: Route, instances: Iterable[Instance] = (), late: bool = False) -> bool:
        """Book the demand on any route, split or not. Those of `instances` that are not open yet are opened.

        Their `cpu` is ignored: the ledger sizes them. With `late`, the demand's own deadline is ignored too.
        """
        if demand.name in self.booked:
            raise ValueError(f'demand "{demand.name}" is booked already; remove it first')
        footprint = self._footprints.of(demand, route)
        opened: list[Slot] = []
        reason = footprint.problem or self._open_all(instances, opened) or self._unusable(footprint)
        if not reason and (demand.service.apart or self.state.rules.fixed):
            reason = self._misplaced(demand, route)
        if not reason:
            reason = self._load(footprint) or self._meet_deadlines(footprint, late)
            if reason:
                self._unload(footprint)
        for slot in opened:
            if not slot.users:
                self.discard(slot)
        if reason:
            return self._refuse(demand, reason)
        self.booked[demand.name] = footprint
        return True

    def remove(self, demand: Demand) -> None:
        """Give back all that the demand took. Instances that it leaves empty close, unless `open` made them."""
        footprint = self.booked.pop(demand.name)
        self._deadlines.forget(footprint)
        self._unload(footprint)
        for stop in footprint.stops:
            if not (slot := self.slots[stop[0]]).users and not slot.lasting:
                self.discard(slot)

    def reject(self, demand: Demand, reason: str = "") -> None:
        """Record why the demand is not served. Without this, the reason is its last refusal."""
        self.rejected[demand.name] = reason or self._reasons.get(demand.name, NO_PLACE)

    def open(self, function: Function, host: Host, owner: str = "", name: str | None = None) -> Slot | None:
        """Open an instance that stays, with or without users, until `discard`."""
        slot = Slot(name or self.free_id(function, host, owner), function, host, owner, lasting=True)
        self.reason = f'"{slot.id}" is open already' if slot.id in self.slots else self.add(slot)
        return None if self.reason else slot

    def load(self, demand: Demand, stage: int) -> float:
        """The Mb/s that the demand puts on this stage's instances."""
        return self.rates[demand.name] * demand.stage_loads[stage]

    def find(self, function: Function, host: Host, owner: str, load: float = 0.0) -> Slot | None:
        """An open instance on the host that can take this much more load."""
        for slot in self.replicas(function, owner):
            if slot.host is host and self.room(slot) >= load + (slot.load + load) * self._stable - 1e-12:
                return slot
        return None

    def fits(self, demand: Demand, stage: int, host: Host) -> bool:
        """A quick test of one stage by itself, without paths or the deadline."""
        function, load = demand.service.stages[stage], self.load(demand, stage)
        if self.too_soon(demand, host):
            return False
        if self.find(function, host, demand.owner(function), load):
            return True
        cpu = cpu_for(function, host, load * (1 + self._stable)) + function.overhead
        return cpu < self.host_room(host) + 1e-9 and not self.why_not_open(function, host, demand.owner(function))

    def free_id(self, function: Function, host: Host, owner: str) -> str:
        number = 0
        while (name := instance_id(function, host.name, owner, number)) in self.slots:
            number += 1
        return name

    def delay(self, demand: Demand) -> float:
        """A booked demand's delay, at the present loads and the least sizes."""
        footprint = self.booked[demand.name]
        return self._deadlines.delay(footprint) + self._downtime(footprint)

    def plan(self, grow: bool = True, notes: Mapping[str, float | str] | None = None) -> Plan:
        """The Plan, checked by the evaluator. Demands that are not booked or waiting are rejected.

        With `grow`, CPU that is left over and costs nothing is shared among the instances, as a margin.
        """
        state = self.state
        booting = {slot.id for host in state.booting(self.on_host.keys()) for slot in self.on_host[host]}
        routes, waiting, rejected = {}, set(), {}
        for demand in state.demands:
            footprint = self.booked.get(demand.name)
            if footprint and not (booting and any(stop[0] in booting for stop in footprint.stops)):
                routes[demand.name] = footprint.route
            elif footprint or demand.name in self.waiting:
                waiting.add(demand.name)
            else:
                rejected[demand.name] = self.rejected.get(demand.name) or self._reasons.get(demand.name, NO_PLACE)
        slots, groups = self.slots.values(), self.groups if self._has_synced else {}
        grows = grow and any(not slot.host.cpu_cost and slot.function.instance_cpu is None for slot in slots)
        plan = Plan(
            tuple(
                self.with_margins(bool(state.rules.objective.energy))
                if grows
                else (s.as_instance(s.cpu) for s in slots)
            ),
            routes,
            rejected,
            frozenset(waiting),
            tuple(Sync(*key, path) for key, group in groups.items() for path in group.paths.values()),
            frozenset(self.warm),
            notes=notes or {},
        )
        return drop_violators(plan, state, self.outlook)

    def _refuse(self, demand: Demand, reason: str) -> bool:
        self.reason = self._reasons[demand.name] = reason
        return False

    def too_soon(self, demand: Demand, host: Host) -> bool:
        """A demand that is being served cannot wait for a host to boot."""
        return host.boot_time > 0 and demand.name in self.state.standing.routes and self.state.boot_left(host) > 0

    def quickest(self, demand: Demand, hosts: Sequence[Host]) -> list[Path] | None:
        """A path with room for each edge. Given the hosts of only the first stages, for each edge among those."""
        paths, room = [], self.arc_room.copy()
        for (source, target, _), traffic in zip(demand.service.edges, demand.service.edge_traffic, strict=True):
            if max(source, target) >= len(hosts):
                continue
            start = demand.ingress if source == OUTSIDE else hosts[source].node
            end = demand.egress if target == OUTSIDE else hosts[target].node
            start, end, need = start or end, end or start, traffic * self.rates[demand.name]
            if start not in self.network.node_index or end not in self.network.node_index:
                return None
            assert start is not None and end is not None
            if (path := self.paths.with_room(start, end, room, need)) is None:
                return None
            for arc in self.paths.arcs(path):
                room[[arc, arc ^ 1] if self.network.shared_capacity else arc] -= need
            paths.append(path)
        return paths

    def _open_all(self, instances: Iterable[Instance], opened: list[Slot]) -> str:
        for instance in instances:
            if instance.id not in self.slots:
                slot = Slot(instance.id, instance.function, self.network.host(instance.host), instance.owner)
                if reason := self.add(slot):
                    return reason
                opened.append(slot)
        return ""

    def _unusable(self, footprint: Footprint) -> str:
        for name, function, owner, node in footprint.stops:
            slot = self.slots.get(name)
            if slot is None or slot.function.name != function or slot.owner != owner or slot.host.node != node:
                return f'"{name}" is not an instance of "{function}" at "{node}" that it may use'
            if self.too_soon(footprint.demand, slot.host):
                return f'host "{slot.host.name}" has not booted'
        return ""

    def _misplaced(self, demand: Demand, route: Route) -> str:
        if demand.service.apart and (host := shared_host(demand, route, self.slots)):
            return f'its stages must be apart, but two are on host "{host}"'
        standing = self.state.standing
        was = standing.routes.get(demand.name) if self.state.rules.fixed else None
        if was is not None and not same_way(was, standing.by_id, route, self.slots):
            return "it must keep its hosts and paths (rules.fixed)"
        return ""

    def _shift(self, footprint: Footprint, sign: int) -> tuple[list[Slot], list[int]]:
        """Add or take away the route's loads. Returns the instances and arcs that it touches."""
        demand = footprint.demand
        rate, slots, arcs = sign * self.rates[demand.name], [], list(footprint.arcs)
        for arc, (traffic, _) in footprint.arcs.items():
            self.carry(arc, rate * traffic)
        for node, (legs, _) in footprint.switches.items():
            self._used[self._first_node + node] += sign * legs * demand.memory
        for stop, (traffic, _) in footprint.stops.items():
            slots.append(slot := self.slots[stop[0]])
            slot.load += rate * footprint.loads[stop]
            if slot.function.sync_ratio:
                arcs += self.synchronise(slot, rate * traffic).arcs
        return slots, arcs

    def _load(self, footprint: Footprint) -> str:
        slots, arcs = self._shift(footprint, 1)
        for slot in slots:
            slot.users[footprint.demand.name] = 0.0
        least = 1e-9 if self.state.rules.queueing.links else -1e-9
        for arc in arcs:
            if self.arc_room[arc] < least:
                return 'the link from "{}" to "{}" is full'.format(*self.network.arcs[arc])
        for node in footprint.switches:
            if self._used[self._first_node + node] > self.network.nodes[node].memory + 1e-9:
                return f'switch "{self.network.nodes[node].name}" has no memory left'
        for slot in slots:
            if not self._fit(slot):
                return f'host "{slot.host.name}" has no CPU left for "{slot.function.name}"'
        return ""

    def _unload(self, footprint: Footprint) -> None:
        slots = self._shift(footprint, -1)[0]
        for slot in slots:
            if slot.users.pop(footprint.demand.name) >= slot.spare > 0:
                slot.spare = max(slot.users.values(), default=0.0)
            slot.load = max(slot.load, 0.0) if slot.users else 0.0
            self._fit(slot)

    def _fit(self, slot: Slot) -> bool:
        """Size the instance for its load and spare, if it can be."""
        margin = max(slot.spare, least_spare(slot.load) if self._stable else 0.0) if slot.users else 0.0
        cpu = cpu_for(slot.function, slot.host, slot.load + margin)
        if cpu > slot.cpu and not cpu - slot.cpu < self.host_room(slot.host) + 1e-9:
            return False
        self.resize(slot, cpu)
        return True

    def _meet_deadlines(self, footprint: Footprint, late: bool) -> str:
        deadlines, limit = self._deadlines, footprint.demand.service.deadline - self._downtime(footprint)
        bound = not late and not deadlines.is_safe(footprint, limit)
        # A demand that later ones can slow down keeps half of its slack for them, if the hosts have the CPU.
        shares = (0.5, 1.0) if bound and deadlines.can_grow(footprint) and deadlines.is_exposed(footprint) else (1.0,)
        if bound and not any(self._size_for(footprint, limit, share * (1 - 1e-9)) for share in shares):
            return f"it would miss its deadline of {footprint.demand.service.deadline * 1e3:g} ms"
        if other := deadlines.made_late(footprint):
            return f'it would make "{other}" miss its deadline'
        if bound:
            deadlines.watch(footprint, limit)
        return ""

    def _size_for(self, footprint: Footprint, limit: float, share: float) -> bool:
        spares = self._deadlines.spares(footprint, limit, share)
        if spares is None:
            return False
        before = {slot: slot.spare for slot in spares}
        for slot, spare in spares.items():
            slot.spare = max(slot.spare, spare)
        if all(self._fit(slot) for slot in spares):
            for slot, spare in spares.items():
                slot.users[footprint.demand.name] = spare
            return True
        for slot, spare in before.items():
            slot.spare = spare
            self._fit(slot)
        return False

    def _downtime(self, footprint: Footprint) -> float:
        queueing, previous, name = self.state.rules.queueing, self.state.previous, footprint.demand.name
        if not queueing.downtime or previous.routes.get(name, footprint.route) is footprint.route:
            return 0.0
        places = {(stop[1], self.slots[stop[0]].host.name) for stop in footprint.stops}
        return downtime(queueing, places_of(previous, name), places)
