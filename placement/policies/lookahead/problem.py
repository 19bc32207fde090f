"""A network and its demands in the kernel's tables, kept from step to step."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from math import inf
from struct import pack

import numpy as np

from chaincast.placement.evaluation.migrations import migration_owner
from chaincast.placement.model import Demand, Host, Network, Rules
from chaincast.placement.model.resources import Resources
from chaincast.placement.model.service import Function, Service
from chaincast.placement.model.sizing import most_cpu, opening_cpu, round_down
from chaincast.placement.policies.lookahead.kernel.compiler import compile_operations
from chaincast.placement.policies.lookahead.kernel.records import ANYWHERE
from chaincast.placement.policies.lookahead.kernel.workspace import Full, Workspace, append, extend, length
from chaincast.placement.policies.lookahead.pool_sizes import Pooling
from chaincast.placement.policies.lookahead.prices import Prices, lay_out
from chaincast.placement.policies.lookahead.shapes import Shape, shape_of


@dataclass(frozen=True, slots=True)
class Member:
    """A demand that the kernel knows."""

    demand: Demand
    number: int
    shape: Shape
    packed: bytes  # as doubles: its number, revenue, arrival, departure, and the steps that its functions take to start


class Problem:
    """Demands, groups and keys are only ever added. A problem that `is_worn` is replaced by a new one."""

    def __init__(self, network: Network, rules: Rules, pooling: Mapping[str, Pooling], scale: int) -> None:
        self.network, self.rules, self.pooling, self.prices = network, rules, pooling, Prices(network, rules)
        self.hop_delay = float(network.arc_delay.sum() / max(len(network.arcs), 1)) or 1e-3
        compile_operations(scale)
        self.w = Workspace(scale)
        lay_out(self.w, network, rules, self.prices)
        self.members: dict[str, Member] = {}
        self.functions: list[Function] = []
        self.groups: list[tuple[Function, str]] = []
        self.synced: list[int] = []  # the groups with sync traffic
        self._functions: dict[str, int] = {}
        self._groups: dict[tuple[str, str], int] = {}
        self._keys: dict[tuple[str, str], int] = {}
        self._shapes: dict[tuple[object, ...], tuple[Shape, int]] = {}

    def is_worn(self, present: int) -> bool:
        return length(self.w, "demands") > 4 * present + 5000

    def can_enter(self, demand: Demand) -> bool:
        """False while its ingress or egress is down."""
        return all(end is None or end in self.network.node_index for end in (demand.ingress, demand.egress))

    def knows(self, demand: Demand) -> bool:
        return (member := self.members.get(demand.name)) is not None and member.demand is demand

    def add(self, demands: Sequence[Demand], among: int) -> None:
        """Make the demands known, as some of `among` in all. They take no part until they are active."""
        if not demands:
            return
        w, nodes = self.w, self.network.node_index
        longest = max(len(d.service.stages) + len(d.service.edges) for d in demands)
        if longest * len(nodes) > len(w.choices) or longest > len(w.places):
            raise Full
        known = len(self.functions), len(self.groups), len(self._keys)
        stages: list[tuple[float, ...]] = []
        rows: list[tuple[float, ...]] = []
        first_demand, first_stage = length(w, "demands"), length(w, "stages")
        binding = not self.rules.soft_deadlines or w.settings.miss > 0
        for demand in demands:
            service = demand.service
            shape, first_edge = self._shape(service, demand.ingress is not None, demand.egress is not None)
            number = first_demand + len(rows)
            start = max([function.start_steps(self.rules.step_seconds) for function in service.stages], default=0)
            packed = pack("5d", number, service.revenue, demand.arrival, demand.departure, start)
            self.members[demand.name] = Member(demand, number, shape, packed)
            ends = (ANYWHERE if end is None else nodes[end] for end in (demand.ingress, demand.egress))
            rows.append((
                first_stage + len(stages), len(shape.stages), first_edge, len(shape.edges),
                service.order is not None, not service.is_chain, service.apart, *ends, sum(demand.stage_loads),
                demand.memory,
                service.deadline if binding else inf, service.deadline,
                self.rules.objective.delay_ratio / (among * max(service.deadline, 1e-9)),
            ))  # fmt: skip
            for stage, *cut in zip(shape.stages, shape.cut_traffic, shape.cut_visits, strict=False):
                function = service.stages[stage]
                group, key = self.group(function, demand.owner(function)), self.key(demand, function)
                traffic, load = service.stage_traffic[stage], demand.stage_loads[stage]
                stages.append((group, key, traffic, load, service.visits[stage], *cut))
            stages.append((0, 0, 0.0, 0.0, 0.0, shape.cut_traffic[-1], shape.cut_visits[-1]))
        self._append("stages", "group key traffic load visits cut_traffic cut_visits", stages)
        fields = "first_stage stages first_edge edges acyclic branched apart ingress egress work memory deadline target"
        self._append("demands", f"{fields} emphasis", rows)
        self._write_new(*known)

    def group(self, function: Function, owner: str) -> int:
        number = self._groups.setdefault((function.name, owner), len(self.groups))
        if number == len(self.groups):
            self.groups.append((function, owner))
            if function.sync_ratio:
                self.synced.append(number)
            if self._functions.setdefault(function.name, len(self.functions)) == len(self.functions):
                self.functions.append(function)
        return number

    def known_group(self, function: Function, owner: str) -> int | None:
        return self._groups.get((function.name, owner))

    def key(self, demand: Demand, function: Function) -> int:
        return self._keys.setdefault((migration_owner(demand, function), function.name), len(self._keys))

    def _shape(self, service: Service, has_ingress: bool, has_egress: bool) -> tuple[Shape, int]:
        likeness = service.edges, service.edge_traffic, has_ingress, has_egress
        if likeness not in self._shapes:
            shape = shape_of(service, has_ingress, has_egress)
            edges = [
                (*ends, service.edge_traffic[edge], service.edge_visits[edge])
                for edge, ends in zip(shape.edges, shape.ends, strict=True)
            ]
            self._shapes[likeness] = shape, self._append("edges", "source target traffic visits", edges)
        return self._shapes[likeness]

    def _append(self, table: str, fields: str, rows: Sequence[Iterable[float]]) -> int:
        names = fields.split()
        columns = np.array(rows, dtype=float).reshape(-1, len(names)).T
        return append(self.w, table, len(rows), **dict(zip(names, columns, strict=True)))

    def _write_new(self, functions: int, groups: int, keys: int) -> None:
        """Give records to the functions, groups and keys from these numbers on."""
        w, hosts = self.w, self.network.hosts
        if rows := [self._function_row(function) for function in self.functions[functions:]]:
            fields = "per_mbps overhead fixed_cpu most grain wait sync replicas licences placement shared single"
            self._append("functions", fields, rows)
            _, first, kind = np.unique(w.specs["kind"][: len(hosts)], return_index=True, return_inverse=True)
            append(w, "sizes", len(rows) * len(hosts))
            named = self.network.derived(Resources).named
            needs = [dict(f.needs).get(name, 0.0) for f in self.functions[functions:] for name in named]
            extend(w, "needs", needs)
            kinds = [hosts[h] for h in first.tolist()]
            for number, f in enumerate(self.functions[functions:], functions):
                most = np.array([self._most_cpu(f, host) for host in kinds])
                w.sizes[number * len(hosts) : (number + 1) * len(hosts)] = most[kind]
        if new := [self._functions[function.name] for function, _ in self.groups[groups:]]:
            append(w, "groups", len(new), function=new)
            w.settings.groups = len(self.groups)
        append(w, "keys", len(self._keys) - keys)

    def _function_row(self, f: Function) -> tuple[float, ...]:
        size = f.cpu_per_mbps, f.overhead, -1.0 if f.instance_cpu is None else f.instance_cpu, f.max_cpu, 0.0, 0.0
        if pooling := self.pooling.get(f.name):
            size = opening_cpu(f) / pooling.usable, 0.0, -1.0, inf, opening_cpu(f), pooling.wait
        licences, placement = inf if f.licences is None else f.licences, f.placement_cost * self.rules.objective.cost
        single = f.spread or bool(pooling) or (f.instance_cpu is None and f.max_cpu == inf)
        return *size, f.sync_ratio, f.replica_limit, licences, placement, f.sharing != "none", single

    def _most_cpu(self, function: Function, host: Host) -> float:
        most = most_cpu(function, host, host.cpu - function.overhead) if host.allows(function) else -1.0
        return round_down(host.cpu, opening_cpu(function)) if most > 0 and function.name in self.pooling else most
