"""The mixed-integer program of Golkarifard et al. (Section III-B), over all requests and all of their time.

Steps between which nothing can change are merged into *epochs*. A queue's delay, `job / spare`, is convex, so it is
held by tangents, and `tighten` adds one wherever a solution slips below the curve.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import pairwise, product
from math import inf, sqrt
from typing import NamedTuple

import numpy as np

from chaincast.placement.evaluation.footprint import Footprints
from chaincast.placement.model import Floats, Path
from chaincast.placement.model.delay import job_size
from chaincast.placement.model.plan import Leg, instance_id
from chaincast.placement.model.policy import State
from chaincast.placement.model.resources import BANDWIDTH, MEMORY, Resources
from chaincast.placement.model.service import OUTSIDE, Function
from chaincast.placement.model.sizing import IDLE_LOAD, MARGIN, opening_cpu, service_rate
from chaincast.placement.planning.ledger.calendar import Part
from chaincast.placement.planning.limits import Limits
from chaincast.placement.planning.milp import Program, Terms, times
from chaincast.placement.policies.golkarifard.links import LogicalLinks
from chaincast.placement.policies.golkarifard.reservation import Request, Reservation, boot_steps

_TOTAL = 1e6  # the objective is scaled so that all revenue together is worth this
_FOR_SERVING, _FOR_OPENING = 1.0, 0.01  # on that scale: they only break ties
_TANGENT_ERROR = 1e-5  # of a deadline
_SLACK = 1e-2  # of the stability margin, for the solver's tolerance
_FOREVER = 1000  # steps that a run without an end is taken to last after its last event


@dataclass
class _InstanceVariables:
    function: Function
    host: int
    runs: int
    spare: int  # Mb/s
    most: float  # Mb/s
    load: Terms = field(default_factory=list)


class _Visit(NamedTuple):
    instance: _InstanceVariables
    used: int
    share: int


class _LinkVariables(NamedTuple):
    edge: int
    source: int | None  # hosts
    target: int | None
    path: Path
    share: int
    used: int


class _QueueVariables(NamedTuple):
    """`delay` is at least `job / spare` if it is `used`. Both count in deadlines."""

    delay: int
    used: int
    spare: int
    job: float


@dataclass
class _Epoch:
    start: float
    end: float
    instances: dict[tuple[str, str, int], _InstanceVariables] = field(default_factory=dict)
    served: dict[str, int] = field(default_factory=dict)
    visits: dict[str, list[dict[int, _Visit]]] = field(default_factory=dict)  # by request, stage and host
    links: dict[str, list[_LinkVariables]] = field(default_factory=dict)


def _breaks(state: State, requests: Sequence[Request]) -> list[float]:
    """Where a best plan may change: when a request comes or goes, a boot for that must begin, or a boot ends."""
    hosts, now = state.network.hosts, state.step
    events = {now, *(step for request in requests for step in (request.start, request.end) if step < inf)}
    events |= {now + boot_steps(state, state.boot_left(host)) for host in hosts}
    events |= {event - boot for event in events for boot in {boot_steps(state, host.boot_time) for host in hosts}}
    end = max((request.end for request in requests), default=now)
    end = end if end < inf else max(events) + _FOREVER
    return sorted({step for step in events if now <= step < end} | {end})


class LifespanProgram:
    """Its objective is the profit, negated and scaled. With `may_drop`, an admitted request can be given up."""

    def __init__(self, state: State, requests: Sequence[Request], paths: int, instances: int, may_drop: bool) -> None:
        self.program, self._state, self._network, self._requests = Program(), state, state.network, requests
        self._paths, self._instances, self._queues = paths, instances, list[_QueueVariables]()
        self._epochs = [_Epoch(*span) for span in pairwise(_breaks(state, requests))]
        end = self._epochs[-1].end if self._epochs else 0
        revenue = sum(r.rate * r.demand.service.revenue * (min(r.end, end) - r.start) for r in requests)
        self._scale = _TOTAL / (revenue * state.rules.step_seconds or 1.0)
        for epoch in self._epochs:
            for request in requests:
                if request.start <= epoch.start < request.end:
                    self._add_request(epoch, request)
            limits = Limits(self._network)
            self._limit_hosts(epoch, limits)
            self._limit_paths(epoch, limits)
            limits.write(self.program)
        for request in requests:
            self._keep_serving(request, may_drop)
        self._pay_for_hosts()

    def tighten(self, values: Floats) -> bool:
        """Cut off a solution that understates a delay. False if it does not."""
        loose = False
        for queue in self._queues:
            spare, delay = values[queue.spare], values[queue.delay]
            if values[queue.used] > 0.5 and spare * (delay + _TANGENT_ERROR / 20) < queue.job:
                loose, spare = True, max(spare, queue.job)
                enough = min(queue.job / max(delay, 1e-9), 8 * spare)
                for point in (spare, sqrt(spare * enough), enough):
                    self._add_tangent(queue, point)
        return loose

    def timetable(self, values: Floats) -> Iterator[tuple[Reservation, float, float]]:
        """Each reservation, with its first step and the one after its last."""
        for epoch, request in product(self._epochs, self._requests):
            if request.demand.name in epoch.served and values[epoch.served[request.demand.name]] > 0.5:
                yield self._reservation(epoch, request, values), epoch.start, epoch.end

    def _worth(self, epoch: _Epoch) -> float:
        """Of one unit of money a second."""
        return self._scale * (epoch.end - epoch.start) * self._state.rules.step_seconds

    def _add_request(self, epoch: _Epoch, request: Request) -> None:
        program, demand, service = self.program, request.demand, request.demand.service
        gain = request.rate * service.revenue * self._worth(epoch) or _FOR_SERVING
        served = epoch.served[demand.name] = program.binary(-gain)
        visits = [self._add_stage(epoch, request, stage, served) for stage in range(len(service.stages))]
        links = [link for edge in range(len(service.edges)) for link in self._add_edge(epoch, request, edge, visits)]
        epoch.visits[demand.name], epoch.links[demand.name] = visits, links
        sent: dict[tuple[int, int | None], Terms] = defaultdict(list)
        taken: dict[tuple[int, int | None], Terms] = defaultdict(list)
        for link in links:
            target = service.edges[link.edge].target
            sent[link.edge, link.source].append((link.share, 1.0))
            if target != OUTSIDE:
                part = service.edge_traffic[link.edge] / service.stage_traffic[target]
                taken[target, link.target].append((link.share, part))
        for number, edge in enumerate(service.edges):  # eqs. 9 to 11 and 20
            if edge.source == OUTSIDE:
                program.equal([*sent[number, None], (served, -1.0)], 0.0)
            for host, visit in visits[edge.source].items() if edge.source != OUTSIDE else ():
                program.equal([*sent[number, host], (visit.share, -1.0)], 0.0)
        for stage, by_host in enumerate(visits):
            for host, visit in by_host.items():
                program.equal([*taken[stage, host], (visit.share, -1.0)], 0.0)
        if service.deadline < inf:
            self._meet_deadline(request, served, visits, links)

    def _add_stage(self, epoch: _Epoch, request: Request, stage: int, served: int) -> dict[int, _Visit]:
        program, state, demand = self.program, self._state, request.demand
        function, visits = demand.service.stages[stage], {}
        limit = self._instances if function.replica_limit == inf else function.replica_limit
        for number, most in enumerate(self._network.derived(Resources).largest(function).tolist()):
            host = self._network.hosts[number]
            if most < 0 or state.step + boot_steps(state, state.boot_left(host)) > epoch.start:
                continue
            key = function.name, demand.owner(function), number
            if key not in epoch.instances:
                rate = service_rate(function, min(most, host.cpu))
                epoch.instances[key] = _InstanceVariables(function, number, program.binary(), program.variable(), rate)
            instance, used = epoch.instances[key], program.binary()
            share = used if limit == 1 else program.variable(high=1.0)
            if limit > 1:
                program.constrain([(share, 1.0), (used, -1.0)], high=0.0)
            program.constrain([(used, 1.0), (instance.runs, -1.0)], high=0.0)
            instance.load.append((share, request.rate * demand.work * demand.service.stage_traffic[stage]))
            visits[number] = _Visit(instance, used, share)
        program.constrain([*((visit.used, 1.0) for visit in visits.values()), (served, -limit)], high=0.0)  # eq. 2
        return visits

    def _add_edge(
        self, epoch: _Epoch, request: Request, edge: int, visits: list[dict[int, _Visit]]
    ) -> Iterator[_LinkVariables]:
        demand, hosts, logical = request.demand, self._network.hosts, self._network.derived(LogicalLinks)
        stages, known = demand.service.edges[edge][:2], self._network.derived(Footprints)
        ends: list[list[int | None]] = [[None] if stage == OUTSIDE else [*visits[stage]] for stage in stages]
        splits = any(v.share != v.used for stage in stages if stage != OUTSIDE for v in visits[stage].values())
        price = request.rate * demand.service.edge_traffic[edge] * self._worth(epoch)
        pairs = []
        for source, target in product(*ends):
            start = demand.ingress if source is None else hosts[source].node
            end = demand.egress if target is None else hosts[target].node
            paths = self._logical_links(start or end or "", end or start or "")
            pairs.append((source, target, [p for p in paths if known.follow(p).delay <= demand.service.deadline]))
        splits = splits or any(len(paths) > 1 for *_, paths in pairs)
        for source, target, paths in pairs:
            for path in paths:
                share = used = self.program.variable(price * logical.cost(path), high=1.0)
                if splits:
                    used = self.program.binary()
                    self.program.constrain([(share, 1.0), (used, -1.0)], high=0.0)  # eq. 22
                yield _LinkVariables(edge, source, target, path, share, used)

    def _logical_links(self, source: str, target: str) -> list[Path]:
        network = self._network
        if source not in network.node_index or target not in network.node_index:
            return []
        logical, count = network.derived(LogicalLinks), self._paths if network.derived(Resources).limits_paths else 1
        return list(dict.fromkeys(p for cheap in (True, False) for p in logical.between(source, target, cheap, count)))

    def _meet_deadline(
        self, request: Request, served: int, visits: list[dict[int, _Visit]], links: list[_LinkVariables]
    ) -> None:
        """Eq. 26: on every way that any of the traffic takes."""
        program, service, queueing = self.program, request.demand.service, self._state.rules.queueing
        deadline, known = service.deadline or 1e-9, self._network.derived(Footprints)
        job = job_size(queueing) / deadline * (1 + _TANGENT_ERROR)
        delays = {}
        for stage, by_host in enumerate(visits):
            for host, visit in by_host.items():
                delays[stage, host] = program.variable(high=1.0)
                if job and visit.instance.function.cpu_per_mbps:
                    self._add_queue(
                        _QueueVariables(delays[stage, host], visit.used, visit.instance.spare, job), visit.instance
                    )
        wires = [known.follow(link.path).delay / deadline for link in links]
        if service.is_chain and all(link.used == link.share for link in links):
            terms = [(link.share, wire) for link, wire in zip(links, wires, strict=True)]
            program.constrain([*terms, *((delay, 1.0) for delay in delays.values()), (served, -1.0)], high=0.0)
            return
        arrives: dict[tuple[int, int | None], int] = defaultdict(lambda: program.variable(high=1.0))
        for link, wire in zip(links, wires, strict=True):
            source, target, _ = service.edges[link.edge]
            terms = [(link.used, 1 + wire), (arrives[target, link.target], -1.0)]
            if link.source is not None:
                terms += [(arrives[source, link.source], 1.0), (delays[source, link.source], 1.0)]
            program.constrain(terms, high=1.0)

    def _add_queue(self, queue: _QueueVariables, instance: _InstanceVariables) -> None:
        self._queues.append(queue)
        most = max(min(instance.most, 64 * queue.job), queue.job)
        for point in np.geomspace(queue.job, most, 2 + int(2 * np.log2(most / queue.job))).tolist():
            self._add_tangent(queue, point)

    def _add_tangent(self, queue: _QueueVariables, spare: float) -> None:
        height = queue.job / spare
        self.program.constrain([(queue.delay, 1.0), (queue.used, -2 * height), (queue.spare, height / spare)], low=0.0)

    def _limit_hosts(self, epoch: _Epoch, limits: Limits) -> None:
        """Eqs. 3, 7, 8, 17 and 31, and the limits on each function's instances."""
        program, network = self.program, self._network
        for (_, owner, number), instance in epoch.instances.items():
            function, host = instance.function, network.hosts[number]
            stable = times([*instance.load, (instance.runs, IDLE_LOAD)], MARGIN * (1 + _SLACK))
            program.constrain([*stable, (instance.spare, -1.0)], high=0.0)
            rate = [*instance.load, (instance.spare, 1.0)]
            if instance.most < inf:
                program.constrain([*rate, (instance.runs, -instance.most * (1 - 1e-9))], high=0.0)
            cpu = [(variable, mbps * function.cpu_per_mbps * (1 + 1e-9)) for variable, mbps in rate]
            if function.instance_cpu is not None:
                cpu = []
            elif host.core_cpu:
                cores = program.variable(high=function.max_cpu / host.core_cpu + 1e-9, integer=True)
                program.constrain([*cpu, (cores, -host.core_cpu)], high=0.0)
                cpu = [(cores, host.core_cpu)]
            cpu.append((instance.runs, opening_cpu(function)))
            for variable, amount in cpu:
                program.cost[variable] += amount * host.cpu_cost * self._worth(epoch)
            limits.add_cpu(host, cpu)
            limits.add_instance(function, owner, host, instance.runs)

    def _limit_paths(self, epoch: _Epoch, limits: Limits) -> None:
        """Eq. 28, and switch memory."""
        known = self._network.derived(Footprints)
        for demand, rate, *_ in self._requests:
            for link in epoch.links.get(demand.name, ()):
                for arc in known.follow(link.path).arcs:
                    limits.add(BANDWIDTH, arc, [(link.share, rate * demand.service.edge_traffic[link.edge])])
                for switch in known.follow(link.path).switches:
                    limits.add(MEMORY, switch, [(link.used, demand.memory)])

    def _keep_serving(self, request: Request, may_drop: bool) -> None:
        """Once admitted, it is served until it leaves. It starts late only for a boot, or if it is offered again."""
        state, name = self._state, request.demand.name
        epochs = [epoch for epoch in self._epochs if name in epoch.served]
        booted = state.step + max((boot_steps(state, state.boot_left(h)) for h in self._network.hosts), default=0)
        for before, after in pairwise(epochs):
            may_start = state.pace.retry_rejected or after.start <= booted
            terms = [(after.served[name], 1.0), (before.served[name], -1.0)]
            self.program.constrain(terms, 0.0, 1.0 if may_start else 0.0)
        if name in state.previous.routes and may_drop:
            self.program.cost[epochs[0].served[name]] -= 100 * _TOTAL
        elif name in state.previous.routes:
            self.program.fix(epochs[0].served[name], 1.0)

    def _pay_for_hosts(self) -> None:
        """Eqs. 4 to 6 and 32: a host is on from its boot time before it is used. New instances cost their placing."""
        program, state, hosts = self.program, self._state, self._network.hosts
        on: dict[tuple[int, int], int] = {}
        for number, epoch in enumerate(self._epochs):
            by_host: dict[int, Terms] = defaultdict(list)
            for key, instance in epoch.instances.items():
                by_host[instance.host].append((instance.runs, 1.0))
                ran = self._epochs[number - 1].instances.get(key) if number else None
                if number or instance_id(instance.function, hosts[key[2]].name, key[1]) not in state.standing.by_id:
                    opens = program.variable(instance.function.placement_cost * self._scale + _FOR_OPENING)
                    kept = [(ran.runs, -1.0)] if ran else []
                    program.constrain([(instance.runs, 1.0), (opens, -1.0), *kept], high=0.0)
            for index, terms in by_host.items():
                host = hosts[index]
                since = epoch.start - boot_steps(state, host.boot_time)
                for earlier, span in enumerate(self._epochs[: number + 1]):
                    if host.idle_cost and span.end > since:
                        if (index, earlier) not in on:
                            on[index, earlier] = program.variable(host.idle_cost * self._worth(span))
                        for group in [terms] if host.max_instances == 1 else [[term] for term in terms]:
                            program.constrain([*group, (on[index, earlier], -1.0)], high=0.0)

    def _reservation(self, epoch: _Epoch, request: Request, values: Floats) -> Reservation:
        demand, service, hosts = request.demand, request.demand.service, self._network.hosts
        links = [link for link in epoch.links[demand.name] if values[link.share] > 1e-7]
        parts, names, sized = [], {}, set()
        for stage, host in dict.fromkeys((service.edges[link.edge].target, link.target) for link in links):
            if host is not None:
                function, visit = service.stages[stage], epoch.visits[demand.name][stage][host]
                names[stage, host] = name = instance_id(function, hosts[host].name, demand.owner(function))
                load = float(values[visit.share]) * request.rate * demand.work * service.stage_traffic[stage]
                spare = 0.0 if name in sized else float(values[visit.instance.spare])
                parts.append(Part(function, demand.owner(function), host, load, load + spare))
                sized.add(name)
        route = tuple(
            Leg(
                link.edge,
                None if link.source is None else names[service.edges[link.edge].source, link.source],
                None if link.target is None else names[service.edges[link.edge].target, link.target],
                link.path,
                round(float(values[link.share]), 12),
            )
            for link in links
        )
        return Reservation(self._network, demand, request.rate, route, tuple(parts))
