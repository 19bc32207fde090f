"""A plan as arrays: which demand puts how much on which instance, arc and switch. It does not depend on rates."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from copy import copy
from dataclasses import replace
from functools import cached_property
from itertools import accumulate, count, permutations
from math import inf
from operator import attrgetter
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import coo_array, csr_array

from chaincast.placement.evaluation.footprint import Crossing, Footprint, Footprints
from chaincast.placement.evaluation.packing import DEMAND_COLUMNS, UNSOUND, PackedDemand, Packer, table
from chaincast.placement.evaluation.violation import Violation
from chaincast.placement.model import Demand, Floats, Network
from chaincast.placement.model.plan import Instance, Plan, Route
from chaincast.placement.model.tables import Tables

Indices = NDArray[np.intp]

SPARE = 2000  # the instances and routes of earlier plans that are kept, beyond a few times those of the present one


class Uses(NamedTuple):
    """A sparse table with at most one entry for each pair of a demand and a resource."""

    demand: Indices
    resource: Indices
    amount: Floats  # per Mb/s of the demand
    visits: Floats  # per job
    demands: int
    resources: int

    def load(self, rates: Floats) -> Floats:
        """By resource. Like `per_demand`, it takes one vector, or a row for each of many."""
        if rates.ndim > 1:
            return (csr_array((self.amount, (self.resource, self.demand)), (self.resources, self.demands)) @ rates.T).T
        if not len(self.demand):
            return np.zeros(self.resources)
        return total(self.resource, self.amount * rates[self.demand], self.resources)

    def per_demand(self, by_resource: Floats) -> Floats:
        """Each demand's sum of the values of its resources, weighted by its visits."""
        if by_resource.ndim > 1:
            return Uses(self.resource, self.demand, self.visits, self.visits, self.resources, self.demands).load(
                by_resource
            )
        return total(self.demand, self.visits * by_resource[self.resource], self.demands)

    def users(self, resources: Sequence[int] | Indices) -> list[int]:
        return np.unique(self.demand[np.isin(self.resource, resources)]).tolist()


def total(index: Indices, values: Floats, size: int) -> Floats:
    """The sums of the values by index; of each row, if they have rows."""
    if values.ndim > 1:
        return (csr_array((np.ones(len(index)), (index, np.arange(len(index)))), (size, len(index))) @ values.T).T
    return np.bincount(index, values, size).astype(float, copy=False)


class Usage:
    """Parts of the plan that make no sense are left out of the arrays and listed in `violations`."""

    def __init__(self, plan: Plan, network: Network, demands: Sequence[Demand], packer: Packer) -> None:
        self.plan, self.network, self.demands, self.packer = plan, network, demands, packer
        self.violations: list[Violation] = []
        self.instances: Sequence[Instance] = plan.instances
        if not self._take_instances():
            self.instances = self._sound_instances()
            self._take_instances()
        self.reserve = np.zeros(len(network.hosts))
        for host, cpu in plan.reserve.items():
            if host in network.host_index and cpu >= 0:
                self.reserve[network.host_index[host]] = cpu
            else:
                self.violations.append(Violation("instance", f'a reserve of {cpu:g} on host "{host}" makes no sense'))
        routes = list(map(plan.routes.get, map(attrgetter("name"), demands)))
        if not self._follow(routes):
            self._follow(self._sound_routes(routes))
        self._follow_sync()

    @cached_property
    def index(self) -> dict[str, int]:
        """The number of each instance, by id."""
        return dict(zip(map(attrgetter("id"), self.instances), count()))

    @cached_property
    def footprints(self) -> dict[int, Footprint]:
        """By the column of each served demand."""
        return {column: footprint for column, footprint in enumerate(self._footprints) if footprint}

    @cached_property
    def on(self) -> NDArray[np.bool_]:
        """By host."""
        on, index = np.zeros(len(self.network.hosts), dtype=bool), self.network.host_index
        on[[index[host] for host in self.plan.hosts_on if host in index]] = True
        return on

    @cached_property
    def group_sizes(self) -> Indices:
        """By the packer's number of a group, which `group` has for each instance."""
        return np.bincount(self.group)

    @cached_property
    def groups(self) -> dict[tuple[str, str], list[int]]:
        """The numbers of the instances of each function and owner."""
        groups: dict[tuple[str, str], list[int]] = defaultdict(list)
        for i, instance in enumerate(self.instances):
            groups[instance.group].append(i)
        return groups

    def members(self, group: tuple[str, str]) -> list[int]:
        """One of the `groups`, without the cost of the others."""
        number = self.packer.group_numbers.get(group)
        return [] if number is None else (self.group == number).nonzero()[0].tolist()

    def names(self, columns: Sequence[int]) -> tuple[str, ...]:
        return tuple(self.demands[column].name for column in columns)

    def arc_load(self, rates: Floats) -> Floats:
        if rates.ndim > 1:
            return self.arcs_with_sync.load(rates)
        load = self.arcs.load(rates)
        if len(self._sync_arc):
            by_group = total(self._synced, self._traffic.load(rates), len(self.groups))
            load += total(self._sync_arc, self._sync_ratio * by_group[self._sync_group], len(load))
        return load

    @cached_property
    def arcs_with_sync(self) -> Uses:
        """`arcs`, with each demand's part of the sync traffic added. It has no visits."""
        arcs, traffic, groups = self.arcs, self._traffic, len(self.groups)
        if not len(self._sync_arc):
            return arcs
        by_group = coo_array((traffic.amount, (self._synced[traffic.resource], traffic.demand)), (groups, arcs.demands))
        by_arc = coo_array((self._sync_ratio, (self._sync_arc, self._sync_group)), (arcs.resources, groups))
        own = coo_array((arcs.amount, (arcs.resource, arcs.demand)), (arcs.resources, arcs.demands))
        both = (own.tocsr() + by_arc.tocsr() @ by_group.tocsr()).tocoo()
        return Uses(both.col, both.row, both.data, np.zeros(both.nnz), arcs.demands, arcs.resources)

    @cached_property
    def against_capacity(self) -> Uses:
        """`arcs_with_sync`, and where the directions share a link, each demand's traffic the other way too."""
        arcs = self.arcs_with_sync
        if not self.network.shared_capacity:
            return arcs
        places = np.concatenate([arcs.resource, arcs.resource ^ 1]), np.tile(arcs.demand, 2)
        both = coo_array((np.tile(arcs.amount, 2), places), (arcs.resources, arcs.demands)).tocsr().tocoo()
        return Uses(both.col, both.row, both.data, np.zeros(both.nnz), arcs.demands, arcs.resources)

    @cached_property
    def arcs_in_use(self) -> Indices:
        return np.union1d(self.arcs.resource, self._sync_arc)

    @cached_property
    def _traffic(self) -> Uses:
        """`stops`, with the Mb/s in place of the load."""
        return self.stops._replace(amount=table(self._traffic_rows, 1)[0])

    @cached_property
    def _synced(self) -> Indices:
        """By instance, the number of its group."""
        numbers = {group: number for number, group in enumerate(self.groups)}
        return np.array([numbers[instance.group] for instance in self.instances], dtype=np.intp)

    def _sound_instances(self) -> list[Instance]:
        sound: dict[str, Instance] = {}
        hosts = self.network.host_index
        for instance in self.plan.instances:
            if instance.id in sound:
                problem = "is listed twice"
            elif instance.host not in hosts:
                problem = f'is on host "{instance.host}", which is down or does not exist'
            elif not 0 <= instance.cpu < inf:
                problem = f"has a CPU of {instance.cpu:g}"
            else:
                sound[instance.id] = instance
                continue
            self.violations.append(Violation("instance", f'"{instance.id}" {problem}'))
        return list(sound.values())

    def _take_instances(self) -> bool:
        """False if some are not sound."""
        packer, instances = self.packer, self.instances
        columns = packer.instances(instances)
        self.cpu, self.sized_for, self.cpu_per_mbps, self.overhead, self.max_cpu, self.replica_limit = columns[:6]
        self.host, self._stop, self.group, self.has_fixed_size = columns[6:].astype(np.intp)
        if np.count_nonzero(self.host == UNSOUND):
            return False
        if "ambiguity" in packer.seen:
            return len(set(map(attrgetter("id"), instances))) == len(instances)
        return np.count_nonzero(np.bincount(self._stop)) == len(instances)

    def _follow(self, routes: Sequence[Route | None]) -> bool:
        """Take in these routes, by column. False if a route, or the plan's account of the demands, is not sound."""
        plan, network, demands, instances = self.plan, self.network, len(self.demands), len(self.instances)
        rows = self.packer.demands(self.demands, routes)
        parts: Iterable[tuple[Any, ...]] = zip(*rows, strict=True) if rows else [()] * len(PackedDemand._fields)
        self._footprints, totals, arcs, switches, stops, self._traffic_rows = parts
        columns = table(totals, DEMAND_COLUMNS)
        memory, self.deadline, self.revenue, self.propagation, self.carried, served = columns[:6]
        self.served: NDArray[np.bool_] = served > 0
        counts = columns[6:].astype(np.intp)
        a, b, _ = accumulate(np.add.reduce(counts, axis=1).tolist())
        user = (np.arange(3 * demands) % max(demands, 1)).repeat(counts.ravel())
        numbers, amount, visits = table(arcs + switches + stops, 3)
        resource, offered = numbers.astype(np.intp), np.zeros(len(self.packer.stops), dtype=np.intp)
        offered[self._stop] = np.arange(1, instances + 1)
        found = offered[resource[b:]]
        self.arcs = Uses(user[:a], resource[:a], amount[:a], visits[:a], demands, len(network.arcs))
        self.switches = Uses(user[a:b], resource[a:b], amount[a:b], visits[a:b], demands, len(network.nodes))
        self.stops = Uses(user[b:], found - 1, amount[b:], visits[b:], demands, instances)
        self.memory_used = self.switches.load(memory)
        unserved = demands - len(plan.routes)
        if np.count_nonzero(self.served) != len(plan.routes) or np.count_nonzero(found) < len(found):
            return False
        others = [self.demands[column].name for column in (~self.served).nonzero()[0].tolist()] if unserved else []
        return len(plan.rejected) + len(plan.waiting) == unserved and {*plan.rejected, *plan.waiting} == set(others)

    def _sound_routes(self, routes: Sequence[Route | None]) -> list[Route | None]:
        plan, sound, nodes = self.plan, list(routes), self.network.derived(Tables).host_node_name
        offered = {(instance.id, *instance.group, nodes[instance.host]) for instance in self.instances}
        for column, demand in enumerate(self.demands):
            name, footprint = demand.name, self._footprints[column]
            if (footprint is not None) + (name in plan.rejected) + (name in plan.waiting) != 1:
                message = f'"{name}" must be exactly one of routed, rejected and waiting'
                self.violations.append(Violation("demand", message, (name,)))
            if footprint is None:
                continue
            missing = (
                f'"{instance}" is not an instance of "{function}" at "{node}" that it may use'
                for instance, function, owner, node in footprint.stops
                if (instance, function, owner, node) not in offered
            )
            if problem := footprint.problem or next(missing, ""):
                sound[column] = None
                self.violations.append(Violation("route", f'demand "{name}": {problem}', (name,)))
        for name in sorted(plan.routes.keys() - {demand.name for demand in self.demands}):
            self.violations.append(Violation("demand", f'"{name}" has a route but is not present', (name,)))
        return sound

    def _follow_sync(self) -> None:
        self._sync_arc = np.zeros(0, dtype=np.intp)
        if "sync" not in self.packer.seen:
            return
        network, cache = self.network, self.network.derived(Footprints)
        paths = {(s.function, s.owner, s.path[0], s.path[-1]): s.path for s in self.plan.sync if s.path}
        entries: list[tuple[int, int, float]] = []
        for number, (group, members) in enumerate(self.groups.items()):
            if len(members) == 1 or not (share := self.instances[members[0]].function.sync_ratio):
                continue
            nodes = sorted({network.hosts[self.host[member]].node for member in members})
            for source, target in permutations(nodes, 2):
                path = paths.get((*group, source, target))
                arcs, _, problem, _ = cache.follow(path) if path else Crossing(problem="there is no sync path")
                entries += [(arc, number, share) for arc in arcs]
                if problem:
                    message = f'replicas of "{group[0]}" from "{source}" to "{target}": {problem}'
                    self.violations.append(Violation("sync", message, self.names(self.stops.users(members))))
        arc, group_number, self._sync_ratio = np.array(entries, dtype=float).reshape(-1, 3).T
        self._sync_arc, self._sync_group = arc.astype(np.intp), group_number.astype(np.intp)


class Usages:
    """Keeps a network's latest Usage, because a plan is evaluated at least twice: checked, then scored."""

    def __init__(self, network: Network) -> None:
        self._network, self._packer = network, Packer(network)
        self._latest: Usage | None = None

    def of(self, plan: Plan, demands: Sequence[Demand]) -> Usage:
        usage = self._latest
        if usage is None or usage.plan is not plan or usage.demands is not demands:
            usage = self._latest = Usage(plan, self._network, demands, self._packer)
            known, needed = self._network.derived(Footprints), len(demands) + len(plan.instances)
            if len(self._packer) > 4 * needed + SPARE or len(known) > 3 * len(demands) + SPARE:
                self._packer = Packer(self._network)
                known.keep_only(usage.footprints.values())
        return usage

    def reworded(self, plan: Plan, reasons: Mapping[str, str]) -> Plan:
        """The plan with these words for some of its rejections. It need not be worked through again."""
        other, usage = replace(plan, rejected={**plan.rejected, **reasons}), copy(self._latest)
        if usage and usage.plan is plan:
            usage.plan, self._latest = other, usage
        return other
