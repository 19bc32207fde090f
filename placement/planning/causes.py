"""Why a demand does not fit, in figures, whichever policy turned it away."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property
from math import inf

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array
from scipy.sparse.csgraph import maximum_bipartite_matching

from chaincast.placement.evaluation import Evaluation
from chaincast.placement.evaluation.usage import Indices, total
from chaincast.placement.model import Demand, Floats, Network
from chaincast.placement.model.delay import visit_delay
from chaincast.placement.model.resources import Resources
from chaincast.placement.model.service import Function
from chaincast.placement.model.sizing import round_up, service_rate
from chaincast.placement.model.tables import Tables
from chaincast.placement.planning.nearest import distances_to_hosts, stage_order
from chaincast.placement.planning.paths import Paths

Mask = NDArray[np.bool_]


def obstacle(demand: Demand, rate: float, others: Evaluation) -> str:
    """What keeps the demand from being served at this rate beside the other demands; "" if no one limit does.

    What no plan could mend comes first. Then come totals that are too small, and last what splitting would mend.
    """
    network = others.state.network
    if down := [end for end in (demand.ingress, demand.egress) if end is not None and end not in network.node_index]:
        return f'node "{down[0]}" is down'
    empty, loaded = _Room(demand, rate, others, empty=True), _Room(demand, rate, others, empty=False)
    looks = (
        empty.resources, empty.reach, empty.deadline, empty.total_cpu, empty.links, loaded.resources, loaded.total_cpu,
        loaded.links, loaded.switches, empty.one_host, loaded.one_host, empty.apart, loaded.apart, loaded.deadline,
    )  # fmt: skip
    return next((cause for look in looks for cause in look()), "")


def room_for(demand: Demand, rate: float, others: Evaluation) -> str:
    """Where there is room for a demand that meets no `obstacle`."""
    room = _Room(demand, rate, others, empty=False)
    function = max(room.needs, key=room.needs.__getitem__)
    host, cpu = room.best(function)
    return f'it needs {_n(room.needs[function])} CPU for "{function.name}", and "{host}" has {_n(cpu)} left'


def _n(number: float) -> str:
    return "no limit" if number == inf else f"{float(f'{max(number, 0.0):.4g}'):g}"


class _Room:
    """What one demand could have: of the empty network, or of what the other demands leave. Each look yields causes."""

    def __init__(self, demand: Demand, rate: float, others: Evaluation, empty: bool) -> None:
        self._demand, self._rate, self._others, self._empty = demand, rate, others, empty
        self._network: Network = others.state.network
        self._tables, self._left = self._network.derived(Tables), "" if empty else " left"
        self.needs: dict[Function, float] = {}  # CPU, without the overhead
        for function, load in zip(demand.service.stages, demand.stage_loads, strict=True):
            self.needs[function] = self.needs.get(function, 0.0) + rate * load * function.cpu_per_mbps
        self._allowed: dict[Function, Mask] = {}
        self._offers: dict[Function, Floats] = {}

    def reach(self) -> Iterator[str]:
        start, end = self._demand.ingress, self._demand.egress
        if start and end and self._network.derived(Paths).distance(start, end) == inf:
            yield f'no path leads from "{start}" to "{end}"' + " past what is down" * self._network.damaged
        for function in self.needs:
            if not any(host.allows(function) for host in self._network.hosts):
                yield f'no host {"that is up " * self._network.damaged}may run "{function.name}"'
            if not self._usable(function).any():
                yield f'no host that may run "{function.name}" can be reached from "{start or end}"'

    def resources(self) -> Iterator[str]:
        for function in self.needs:
            for name, need in function.needs if not self._running(function) else ():
                if len(left := self._left_of(name)) and left.max() < need * (1 - 1e-9):
                    host = self._network.hosts[int(left.argmax())].name
                    has = f'"{host}" has the most, {_n(left.max())}{self._left}'
                    yield f'needs {_n(need)} {name} for "{function.name}"; {has}'

    def apart(self) -> Iterator[str]:
        """Stages that must be apart each need a host; and the hosts must be joined by links with room."""
        service, network = self._demand.service, self._network
        if not service.apart:
            return
        fits = np.array([self._largest(f) >= self._stage_cpu(s) - 1e-9 for s, f in enumerate(service.stages)])
        count, need = len(fits), self._rate * min(service.edge_traffic)
        if (most := _matched(fits)) < count:
            yield f"needs {count} different hosts; {most} can take its stages"
        usable = network.arc_capacity - (0.0 if self._empty else self._others.loads.link_load) >= need
        part = network.derived(Paths).parts(usable)[self._tables.host_node]
        sizes, most = np.bincount(part), 0
        for which in np.argsort(-sizes).tolist():
            most = max(most, _matched(fits[:, part == which])) if most < min(count, sizes[which]) else most
        if most < count:
            yield f"needs {count} different hosts; links with {_n(need)} Mb/s{self._left} join only {most} with room"

    def _left_of(self, resource: str) -> Floats:
        left = np.array([host.amount(resource) for host in self._network.hosts])
        for instance in () if self._empty else self._others.usage.instances:
            left[self._network.host_index[instance.host]] -= dict(instance.function.needs).get(resource, 0.0)
        return left

    def deadline(self) -> Iterator[str]:
        service, rules = self._demand.service, self._others.state.rules
        if service.deadline == inf or rules.soft_deadlines:
            return
        hosts = [self._offer(f) >= (-1e-9 if self._empty else self._stage_cpu(s)) for s, f in enumerate(service.stages)]
        wires = self._least_path_delay(hosts) if all(found.any() for found in hosts) else 0.0
        queues = 0.0
        for stage, (function, visits) in enumerate(zip(service.stages, service.visits, strict=True)):
            most = service_rate(function, self._largest(function).max(initial=0.0))
            load = self._rate * self._demand.stage_loads[stage]
            queues += visits * float(visit_delay(rules.queueing, load if load < most else 0.0, most or inf))
        limit, where = (
            f"its deadline is {_n(service.deadline * 1e3)} ms",
            "" if self._empty else " through hosts with room",
        )
        if wires > service.deadline:
            yield f"{limit}; the quickest way{where} takes {_n(wires * 1e3)} ms"
        if wires + queues > service.deadline:
            yield f"{limit}; the quickest way{where} takes {_n(wires * 1e3)} ms, and queues {_n(queues * 1e3)} ms more"

    def total_cpu(self) -> Iterator[str]:
        for function, need in self.needs.items():
            offer = self._offer(function)
            if not (offer >= 0).any() or (offer.clip(0).sum() < need and self._counted_out(function)):
                yield self._counted_out(function) or self._short([function])
            if offer.clip(0).sum() < need:
                yield self._short([function])
            count = self._may_open(function) + len(self._running(function))
            if count * (function.instance_cpu or function.max_cpu) < need:
                size, what = function.instance_cpu or function.max_cpu, "instance" + "s" * (count != 1)
                yield f'needs {_n(need)} CPU; "{function.name}" may have {count:g} {what} of {_n(size)}'
        if len(self.needs) > 1 and self._pooled(list(self.needs))[1] < sum(self.needs.values()):
            yield self._short(list(self.needs))

    def one_host(self) -> Iterator[str]:
        for stage, function in enumerate(self._demand.service.stages):
            need, size = self._stage_cpu(stage), function.instance_cpu or function.max_cpu
            if need > size:
                yield f'needs {_n(need)} CPU in one instance; "{function.name}" has at most {_n(size)}'
            if need > self._largest(function).max():
                host, cpu = self.best(function)
                index = self._network.host_index[host]
                need = round_up(need, self._tables.host_core.item(index)) + function.overhead
                cause = f'needs {_n(need)} CPU on one host; "{host}" has the most, {_n(cpu)}{self._left}'
                yield self._counted_out(function) or cause

    def links(self) -> Iterator[str]:
        network, need = self._network, self._rate * min(self._demand.service.edge_traffic)
        room = network.arc_capacity - (0.0 if self._empty else self._others.loads.link_load)
        if (arc := self._narrows(room, need)) is not None:
            (a, b), mbps = network.arcs[arc], _n(room[arc])
            yield f'needs {_n(need)} Mb/s; the link from "{a}" to "{b}" has {mbps}{self._left}'

    def switches(self) -> Iterator[str]:
        network, need = self._network, self._demand.memory
        room = self._tables.node_memory - self._others.usage.memory_used
        ends = [network.node_index[end] for end in (self._demand.ingress, self._demand.egress) if end is not None]
        if need and (arc := self._narrows(room[self._tables.arc_head], need)) is not None:
            ends.append(self._tables.arc_head.item(arc))
        for node in (node for node in ends if room[node] < need):
            yield f'needs {_n(need)} MB of switch memory; "{network.nodes[node].name}" has {_n(room[node])} left'

    def best(self, function: Function) -> tuple[str, float]:
        """The host that has the most CPU for one instance of the function, and that CPU."""
        host = int(np.argmax(np.where(self._usable(function), self._free + self._spare(function), -inf)))
        return self._network.hosts[host].name, float(self._free[host] + self._spare(function)[host])

    def _stage_cpu(self, stage: int) -> float:
        return self._rate * self._demand.stage_loads[stage] * self._demand.service.stages[stage].cpu_per_mbps

    def _usable(self, function: Function) -> Mask:
        if function not in self._allowed:
            self._allowed[function] = self._reachable & self._network.derived(Resources).allowed(function)
        return self._allowed[function]

    @cached_property
    def _reachable(self) -> Mask:
        network, demand = self._network, self._demand
        return distances_to_hosts(network, demand.ingress) + distances_to_hosts(network, demand.egress) < inf

    @cached_property
    def _free(self) -> Floats:
        """By host, the CPU that the others do not need; at most what its site has."""
        tables, usage = self._tables, self._others.usage
        taken = np.zeros(len(tables.host_cpu))
        if not self._empty:
            cpu = np.where(usage.has_fixed_size, usage.cpu, self._others.loads.instance_load * usage.cpu_per_mbps)
            taken = np.bincount(usage.host, cpu + usage.overhead, len(taken)) + usage.reserve
        at_site = tables.site_cpu - np.bincount(tables.host_site, taken, len(tables.site_cpu))
        return np.minimum(tables.host_cpu - taken, at_site[tables.host_site])

    def _running(self, function: Function) -> list[int]:
        return [] if self._empty else self._others.usage.members((function.name, self._demand.owner(function)))

    def _spare(self, function: Function) -> Floats:
        """By host, the CPU that running instances of a fixed size, which the demand may share, do not use."""
        usage, running = self._others.usage, self._running(function) if function.instance_cpu else []
        unused = usage.cpu[running] - self._others.loads.instance_load[running] * function.cpu_per_mbps
        return total(usage.host[running], unused.clip(0), len(self._free))

    def _may_open(self, function: Function) -> float:
        others = () if self._empty else self._others.usage.instances
        licences = inf if function.licences is None else function.licences - sum(i.function == function for i in others)
        return min(function.replica_limit - len(self._running(function)), licences)

    @cached_property
    def _places(self) -> Floats:
        taken = 0 if self._empty else np.bincount(self._others.usage.host, minlength=len(self._free))
        return self._tables.host_slots - taken

    def _offer(self, function: Function) -> Floats:
        """By host, the CPU that the function's instances could give the demand; negative where there can be none."""
        if function not in self._offers:
            there = np.bincount(self._others.usage.host[self._running(function)], minlength=len(self._free)) > 0
            size, new = function.instance_cpu, np.minimum(self._places, self._may_open(function))
            for name, need in function.needs:
                new = np.minimum(new, np.floor(self._left_of(name) / need + 1e-9))
            if function.spread:
                new = np.minimum(new, ~there)
            if size is None:
                cpu = np.where(there, self._free, np.where(new >= 1, self._free - function.overhead, -1.0))
            else:
                fitting = np.minimum(new, np.floor(self._free / (size + function.overhead) + 1e-9)).clip(0)
                cpu = np.where(there | (fitting >= 1), fitting * size + self._spare(function), -1.0)
            self._offers[function] = np.where(self._usable(function), cpu, -1.0)
        return self._offers[function]

    def _largest(self, function: Function) -> Floats:
        return np.minimum(self._offer(function), function.instance_cpu or function.max_cpu)

    def _counted_out(self, function: Function) -> str:
        """The limit on instances that forbids another, if one does."""
        if self._may_open(function) < 1:
            if (count := len(self._running(function))) >= function.replica_limit:
                return self._in_full(function, f'"{function.name}" has {count} of at most {count} instances')
            return self._in_full(
                function, f'the licences of "{function.name}" are in use: {function.licences} of {function.licences}'
            )
        hosts = np.flatnonzero(self._usable(function))
        if (self._places[hosts] >= 1).any():
            return ""
        host = self._network.hosts[hosts[0]]
        full = f'"{host.name}" runs {host.max_instances} of at most {host.max_instances} instances'
        return self._in_full(function, full + ", and its other hosts are as full" * (len(hosts) > 1))

    def _in_full(self, function: Function, limit: str) -> str:
        return f"needs {_n(self.needs[function])} CPU in another instance; {limit}"

    def _pooled(self, functions: list[Function]) -> tuple[Indices, float]:
        """The hosts that may run any of these, and the CPU that they have for all together."""
        hosts = np.flatnonzero(np.any([self._usable(function) for function in functions], axis=0))
        cpu = self._free[hosts].clip(0).sum() + sum(self._spare(function).sum() for function in functions)
        return hosts, float(cpu) - sum(f.overhead for f in functions if not self._running(f))

    def _short(self, functions: list[Function]) -> str:
        hosts, cpu = self._pooled(functions)
        overhead = sum(function.overhead for function in functions if not self._running(function))
        need = sum(self.needs[function] for function in functions)
        if len(functions) == 1 and (size := functions[0].instance_cpu) and need <= cpu:
            need = max(size, round_up(need, size))
        what = f' for "{functions[0].name}"' if len(functions) < len(self.needs) else ""
        if len(hosts) > 1:
            return (
                f"needs {_n(need + overhead)} CPU{what}; its {len(hosts)} hosts have {_n(cpu + overhead)}{self._left}"
            )
        host = self._network.hosts[hosts[0]]
        at_site = host.site is not None and self._tables.site_cpu[self._tables.host_site[hosts[0]]] < host.cpu
        holder = f'site "{host.site}"' if at_site else f'"{host.name}"'
        return f"needs {_n(need + overhead)} CPU{what}; {holder} has {_n(cpu + overhead)}{self._left}"

    def _least_path_delay(self, hosts: list[Mask]) -> float:
        """Through one of each stage's hosts. For a service with branches it is only a bound."""
        network, demand = self._network, self._demand
        out, back = distances_to_hosts(network, demand.ingress), distances_to_hosts(network, demand.egress)
        if not demand.service.is_chain:
            return max(min(1.0, v) * (out + back)[h].min() for v, h in zip(demand.service.visits, hosts, strict=True))
        between = network.derived(_between_hosts)
        delays = np.where(hosts[0], out, inf)
        for allowed in hosts[1:]:
            at_nodes = np.full(len(between), inf)
            np.minimum.at(at_nodes, network.derived(_host_rows), delays)
            delays = np.where(allowed, (at_nodes[:, None] + between).min(axis=0), inf)
        return float((delays + back).min())

    def _narrows(self, room: Floats, need: float) -> int | None:
        """The widest of the arcs that bar the way from the ingress, past a host for each stage, to the egress."""
        network, demand, tables, paths = self._network, self._demand, self._tables, self._network.derived(Paths)
        if (room >= need).all() or not (start := demand.ingress or demand.egress):
            return None
        reached = paths.search(start, np.where(room >= need, 0.0, inf)).distance < inf
        goals = [tables.host_node[self._largest(demand.service.stages[stage]) >= 0] for stage in stage_order(demand)]
        for nodes in [*goals, np.array([network.node_index[demand.egress or start]])]:
            if len(nodes) and not reached[nodes].any():
                beyond = paths.search(network.nodes[nodes[0]].name, np.where(reached[tables.arc_head], inf, 0.0))
                left = np.array([node.transit or node.name == start for node in network.nodes])
                left[[node for hosts in goals for node in hosts.tolist()]] = True  # by way of a function
                barring = np.flatnonzero((reached & left)[tables.arc_tail] & (beyond.distance < inf)[tables.arc_head])
                return int(barring[np.argmax(room[barring])]) if len(barring) and room[barring].max() < need else None
        return None


def _matched(fits: Mask) -> int:
    """How many rows can each have a column of their own."""
    choices = np.sort(np.count_nonzero(fits, axis=1))
    if (choices > np.arange(len(choices))).all():  # the rows can simply choose in turn
        return len(choices)
    return int(np.count_nonzero(maximum_bipartite_matching(csr_array(fits)) >= 0))


def _host_rows(network: Network) -> Indices:
    """By host, the row of its node in `_between_hosts`."""
    return np.unique(network.derived(Tables).host_node, return_inverse=True)[1]


def _between_hosts(network: Network) -> Floats:
    """The least delay from each node that has hosts to each host."""
    nodes = np.unique(network.derived(Tables).host_node).tolist()
    return np.array([distances_to_hosts(network, network.nodes[node].name) for node in nodes])
