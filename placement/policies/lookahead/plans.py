"""Between a Plan and the kernel: read the plan in force, and write the next with all that is unchanged handed on."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from itertools import count, groupby, pairwise
from math import inf
from operator import itemgetter
from typing import Any

import numpy as np

from chaincast.placement.evaluation.footprint import Footprints
from chaincast.placement.model.plan import Instance, Leg, Route, Sync, instance_id
from chaincast.placement.model.policy import State
from chaincast.placement.model.tables import Tables
from chaincast.placement.planning.paths import Paths
from chaincast.placement.policies.lookahead.kernel.changes import add_path, add_stop, admit, new_instance
from chaincast.placement.policies.lookahead.kernel.records import ANYWHERE, INSTANCE, MOST_STRANDS
from chaincast.placement.policies.lookahead.kernel.rows import Rows
from chaincast.placement.policies.lookahead.kernel.steps import add_home
from chaincast.placement.policies.lookahead.kernel.workspace import length
from chaincast.placement.policies.lookahead.problem import Member, Problem


def _strands(member: Member, route: Route) -> list[tuple[float, list[str], list[Leg]]]:
    """The route as whole embeddings: a share, an instance per stage and a leg per edge. Empty if it is none such."""
    shape, left = member.shape, [leg.share for leg in route]
    by_edge = defaultdict(list)
    for i, leg in enumerate(route):
        by_edge[leg.edge].append(i)
    strands: list[tuple[float, list[str], list[Leg]]] = []
    while len(strands) < MOST_STRANDS:
        at: dict[int, str | None] = {ANYWHERE: None}
        taken = []
        for edge, (source, target) in zip(shape.edges, shape.ends, strict=True):
            fitting = [
                i
                for i in by_edge[edge]
                if left[i] > 1e-9
                and at.get(source, route[i].source) == route[i].source
                and at.get(target, route[i].target) == route[i].target
            ]
            if not fitting:
                return []
            taken.append(best := max(fitting, key=left.__getitem__))
            at[source], at[target] = route[best].source, route[best].target
        share = min(left[i] for i in taken)
        strands.append((share, [at[stage] or "" for stage in range(len(shape.stages))], [route[i] for i in taken]))
        for i in taken:
            left[i] -= share
        if sum(strand[0] for strand in strands) > 1 - 1e-7:
            return strands
    return []


class Plans:
    """Remembers the objects of the last plan, by the kernel's numbers."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._instances: dict[int, Instance] = {}
        self._sync: dict[int, tuple[bytes, list[Sync]]] = {}
        self._heads = [head for _, head in problem.network.arcs]
        self.routes: dict[str, Route] = {}

    def read(self, state: State, members: Sequence[Member]) -> None:
        """Put what stands of the previous plan in the kernel, whichever policy made it. The demands must be active."""
        problem, w, network, standing = self._problem, self._problem.w, state.network, state.standing
        paths, numbers = network.derived(Paths), {}
        for instance in standing.instances:
            if (group := problem.known_group(instance.function, instance.owner)) is not None:
                numbers[instance.id] = new_instance(problem.w, group, network.host_index[instance.host])
                problem.w.queues[numbers[instance.id]].existed = 1
                self._instances[numbers[instance.id]] = instance
        lost: dict[str, int] = {}
        for member in members:
            demand, d = member.demand, member.number
            before = (
                state.previous.by_id[leg.target] for leg in state.previous.routes.get(demand.name, ()) if leg.target
            )
            for instance in before:
                if instance.function in demand.service.stages:
                    host = network.host_index.get(instance.host)
                    host = lost.setdefault(instance.host, -1 - len(lost)) if host is None else host
                    add_home(problem.w, d, problem.key(demand, instance.function), host)
            route = standing.routes.get(demand.name)
            if route is None or network.derived(Footprints).of(demand, route).problem:
                continue
            stops = network.derived(Footprints).of(demand, route).stops
            if any(name not in numbers or standing.by_id[name].group != (f, owner) for name, f, owner, _ in stops):
                continue
            if not (strands := _strands(member, route)):
                continue
            admit(problem.w, d)
            for share, names, legs in strands:
                for stage, name in enumerate(names):
                    add_stop(problem.w, d, stage, numbers[name], share)
                for edge, leg in enumerate(legs):
                    arcs = paths.arcs(leg.path)
                    w.path[: len(arcs)] = arcs[::-1]
                    add_path(problem.w, d, edge, network.node_index[leg.path[0]], len(arcs), share)
            w.demands["old_signature"][d] = w.demands["signature"][d]
            self.routes[demand.name] = route

    def instances(self) -> tuple[Instance, ...]:
        """The open instances at their final sizes. Call it before `update_routes`."""
        w, hosts = self._problem.w, self._problem.network.hosts
        first = int(w.settings.first_instance)
        queues = w.queues[first : length(w, "queues")]
        numbers = np.flatnonzero((queues["kind"] == INSTANCE) & (queues["on"] == 1))
        marks = w.queue_marks[numbers + first]
        cpu = np.maximum(marks["cpu"] - queues["lent"][numbers], 0.0)
        columns = numbers + first, queues["existed"][numbers], queues["group"][numbers], queues["host"][numbers], cpu
        rows = list(zip(*(column.tolist() for column in (*columns, marks["sized_for"])), strict=True))
        old, self._instances = self._instances, {}
        names = {old[number].id for number, existed, *_ in rows if existed}
        for number, existed, group, host, size, sized_for in rows:
            if existed:
                instance = old[number]
                if abs(instance.cpu - size) > 1e-12 * size or instance.sized_for != sized_for:
                    instance = Instance(instance.id, instance.function, instance.host, size, instance.owner, sized_for)
            else:
                function, owner = self._problem.groups[group]
                ids = (instance_id(function, hosts[host].name, owner, copy) for copy in count())
                names.add(name := next(name for name in ids if name not in names))
                instance = Instance(name, function, hosts[host].name, size, owner, sized_for)
            self._instances[number] = instance
        return tuple(self._instances.values())

    def update_routes(self, members: Sequence[Member], numbers: np.ndarray) -> None:
        """Bring `routes` up to date for these demands, whose kernel numbers are given."""
        demands = self._problem.w.demands
        served = demands["served"][numbers]
        changed = (demands["signature"][numbers] != demands["old_signature"][numbers]) | (served == 0)
        for i in np.flatnonzero(changed).tolist():
            if served[i]:
                self.routes[members[i].demand.name] = self._route(members[i])
            else:
                self.routes.pop(members[i].demand.name, None)

    def sync(self) -> tuple[Sync, ...]:
        problem, w, nodes = self._problem, self._problem.w, self._problem.network.nodes
        synced = np.array(problem.synced, dtype=np.intp)
        old, self._sync = self._sync, {}
        for group in synced[w.groups["paths"][synced] != 0].tolist():
            cells = w.cells[linked(w.cells, w.groups[group].paths)]
            written = cells["value"].tobytes()
            if group not in old or old[group][0] != written:
                (function, owner), names = problem.groups[group], [nodes[n].name for n in cells["value"].tolist()]
                ends = pairwise([0, *(np.flatnonzero(cells["count"]) + 1).tolist()])
                old[group] = written, [Sync(function.name, owner, tuple(names[first:last])) for first, last in ends]
            self._sync[group] = old[group]
        return tuple(sync for _, paths in self._sync.values() for sync in paths)

    def reserve(self) -> Mapping[str, float]:
        hosts = self._problem.network.hosts
        cpu = self._problem.w.host_marks["reserve"][: len(hosts)]
        return {hosts[h].name: float(cpu[h]) for h in np.flatnonzero((cpu > 1e-12) & (cpu < inf)).tolist()}

    def _route(self, member: Member) -> Route:
        legs = list(self._legs(member))
        if len(legs) > len(member.shape.edges):
            shares: dict[tuple, float] = defaultdict(float)
            for leg in legs:
                shares[leg[:4]] += leg.share
            legs = [Leg._make((*way, min(share, 1.0))) for way, share in shares.items()]
        return tuple(
            legs
            if member.demand.service.is_chain and len(legs) == len(member.shape.edges)
            else sorted(legs, key=itemgetter(0))
        )

    def _legs(self, member: Member) -> Iterator[Leg]:
        w, network, demand, shape = self._problem.w, self._problem.network, member.demand, member.shape
        heads, instances, nodes = self._heads, self._instances, network.derived(Tables).host_node_name
        uses = w.uses.take(linked(w.uses, w.demands["first_use"][member.number]))
        uses = uses[uses["visits"] > 0] if network.shared_capacity else uses
        rows = zip(*[uses[field].tolist() for field in ("strand", "share", "place", "queue")], strict=True)
        for (_, share), strand in groupby(rows, itemgetter(0, 1)) if len(uses) else [((0, 1.0), iter(()))]:
            stops, paths = [], defaultdict(list)
            for _, _, place, q in strand:
                if q < len(heads):
                    paths[place].append(heads[q])
                elif q in instances:
                    stops.append(instances[q])
            for place, (edge, (source, target)) in enumerate(zip(shape.edges, shape.ends, strict=True), len(stops)):
                giver, taker = (
                    None if source == ANYWHERE else stops[source],
                    None if target == ANYWHERE else stops[target],
                )
                start = (
                    nodes[giver.host] if giver else demand.ingress or (nodes[taker.host] if taker else demand.egress)
                )
                path = (start or network.nodes[0].name, *paths[place])
                yield Leg(edge, giver.id if giver else None, taker.id if taker else None, path, share)


def linked(table: Rows[Any], index: int) -> list[int]:
    """The indices on the list that starts at this one."""
    found, following, index = [], table["next"].item, int(index)
    while index:
        found.append(index)
        index = following(index)
    return found
