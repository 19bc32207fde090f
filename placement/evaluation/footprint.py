"""What one route takes from the network per Mb/s of its demand. The evaluator and the ledger both build on it."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterable
from functools import cached_property
from math import inf
from typing import Any, NamedTuple

from chaincast.placement.model import Demand, Network, Path
from chaincast.placement.model.plan import Leg, Route
from chaincast.placement.model.service import OUTSIDE
from chaincast.placement.planning.paths import Paths

SHARE_TOLERANCE = 1e-5

Stop = tuple[str, str, str, str]
"""What a route expects of an instance: its id, function name, owner and node."""


class Footprint:
    """Each value in `arcs` and `stops` is (Mb/s per Mb/s of the demand, visits per job)."""

    def __init__(self, network: Network, demand: Demand, route: Route) -> None:
        self.demand, self.route = demand, route
        self.arcs: dict[int, tuple[float, float]] = {}
        self.stops: dict[Stop, tuple[float, float]] = {}
        self.loads: dict[Stop, float] = {}  # on each instance, per Mb/s of the demand
        self.switches: dict[int, tuple[float, float]] = {}  # (legs, visits per job), where memory is limited
        self.propagation = 0.0  # the mean time on the wires
        self.problem = self._trace(network)  # why the route makes no sense; "" if it does

    @property
    def carried(self) -> float:
        """Mb/s per Mb/s, over the edges that lead from one place to another."""
        demand, service = self.demand, self.demand.service
        if demand.ingress is not None and demand.egress is not None:
            return sum(service.edge_traffic)
        return sum(
            traffic
            for (source, target, _), traffic in zip(service.edges, service.edge_traffic, strict=True)
            if (source != OUTSIDE or demand.ingress is not None) and (target != OUTSIDE or demand.egress is not None)
        )

    @cached_property
    def is_single(self) -> bool:
        """Every job takes the same way."""
        return self.demand.service.is_chain and len(self.route) == len(self.demand.service.edges)

    def slowest(self, leg_delay: Callable[[Leg], Any], larger: Callable[[Any, Any], Any] = max) -> Any:
        """The delay of the slowest way, for a service without loops. A leg's delay includes its target's.

        For arrays of delays, `larger` is `np.maximum`.
        """
        service = self.demand.service
        assert service.order is not None
        rank = {stage: i for i, stage in enumerate((OUTSIDE, *service.order))}
        reached: dict[tuple[int, str | None], float] = defaultdict(float)
        for leg in sorted(self.route, key=lambda leg: rank[service.edges[leg.edge].source]):
            source, target, _ = service.edges[leg.edge]
            before = 0.0 if source == OUTSIDE else reached[source, leg.source]
            reached[target, leg.target] = larger(reached[target, leg.target], before + leg_delay(leg))
        return reached[OUTSIDE, None]

    def arriving(self, leg_keeps: Callable[[Leg], float]) -> float:
        """The share of jobs that arrive if each leg keeps this share of its own, for a service without loops."""
        service = self.demand.service
        assert service.order is not None
        rank = {stage: i for i, stage in enumerate((OUTSIDE, *service.order))}
        sent: dict[tuple[int, str | None], float] = defaultdict(float)
        arrived: dict[tuple[int, str | None], float] = defaultdict(float)
        for leg in sorted(self.route, key=lambda leg: rank[service.edges[leg.edge].source]):
            source, target, _ = service.edges[leg.edge]
            before = 1.0 if source == OUTSIDE else arrived[source, leg.source] / sent[source, leg.source]
            jobs = service.edge_visits[leg.edge] * leg.share
            sent[target, leg.target] += jobs
            arrived[target, leg.target] += jobs * before * leg_keeps(leg)
        return arrived[OUTSIDE, None] / sent[OUTSIDE, None]

    def _trace(self, network: Network) -> str:
        demand, service = self.demand, self.demand.service
        follow, edges, stages = network.derived(Footprints).follow, service.edges, service.stages
        traffics, visits, stops = service.edge_traffic, service.edge_visits, self.stops
        places: dict[tuple[int, str | None], str] = {}
        whole = len(self.route) == len(edges)
        for position, (number, source, target, path, share) in enumerate(self.route):
            if not 0 <= number < len(edges) or not 0 < share <= 1 + SHARE_TOLERANCE:
                return f"a leg has edge {number} and share {share:g}"
            crossed, delay, problem, switches = follow(path)
            if problem:
                return problem
            start, end, _ = edges[number]
            for stage, instance, node, outside in (
                (start, source, path[0], demand.ingress),
                (end, target, path[-1], demand.egress),
            ):
                if (stage == OUTSIDE) != (instance is None):
                    return f"a leg of edge {number} has the wrong kind of end"
                if instance is None:
                    if node != outside if outside is not None else len(path) > 1:
                        return f'it enters or leaves at "{node}", which is not its ingress or egress'
                elif places.setdefault((stage, instance), node) != node:
                    return f'its legs do not meet at instance "{instance}"'
            use, whole = (traffics[number] * share, visits[number] * share), whole and share == 1 and number == position
            self.propagation += delay * use[1]
            if crossed:
                _add(self.arcs, crossed, use)
            if switches:
                _add(self.switches, switches, (1.0, use[1]))
            if target is not None:
                stop = target, stages[end].name, demand.owner(stages[end]), path[-1]
                _add(stops, (stop,), use)
                work = demand.work * demand.stage_work[end] if demand.stage_work else demand.work
                self.loads[stop] = self.loads.get(stop, 0.0) + use[0] * work
        return "" if whole and len(places) == len(stages) else self._leak()

    def _leak(self) -> str:
        """Check that each edge is carried whole, and that every instance sends on what it takes in."""
        service = self.demand.service
        carried = [0.0] * len(service.edges)
        taken: dict[tuple[int, str], float] = defaultdict(float)
        sent: dict[tuple[int, str], float] = defaultdict(float)
        for number, source, target, _, share in self.route:
            carried[number] += share
            if source is not None:
                sent[number, source] += share
            if target is not None:
                stage = service.edges[number].target
                taken[stage, target] += share * service.edge_traffic[number] / (service.stage_traffic[stage] or 1.0)
        for number, share in enumerate(carried):
            if abs(share - 1) > SHARE_TOLERANCE:
                return f"the shares of edge {number} add up to {share:g}, not 1"
        for (stage, instance), share in taken.items():
            for number, edge in enumerate(service.edges):
                if edge.source == stage and abs(sent[number, instance] - share) > SHARE_TOLERANCE:
                    return f'instance "{instance}" takes in a share of {share:g} but sends {sent[number, instance]:g}'
        return ""


class Crossing(NamedTuple):
    """What a path crosses."""

    arcs: tuple[int, ...] = ()
    delay: float = 0.0
    problem: str = ""  # what is wrong with it, if anything
    switches: tuple[int, ...] = ()  # those whose memory is limited


class Footprints:
    """A network's cache of footprints: `network.derived(Footprints).of(demand, route)`."""

    def __init__(self, network: Network) -> None:
        self._network = network
        self._limited = {node.name: i for i, node in enumerate(network.nodes) if node.memory < inf}
        self._ends = {node.name for node in network.nodes if not node.transit}
        self._paths = network.derived(Paths)
        self._followed: dict[Path, Crossing] = {}
        self._known: dict[tuple[int, int], Footprint] = {}  # by `id`, which is safe, as a footprint keeps both alive

    def __len__(self) -> int:
        return len(self._known)

    def of(self, demand: Demand, route: Route) -> Footprint:
        if (found := self._known.get(key := (id(demand), id(route)))) is None:
            found = self._known[key] = Footprint(self._network, demand, route)
        return found

    def keep_only(self, footprints: Iterable[Footprint]) -> None:
        self._known = {(id(footprint.demand), id(footprint.route)): footprint for footprint in footprints}
        if len(self._followed) > 20 * len(self._known) + 20_000:
            self._followed = {}

    def follow(self, path: Path) -> Crossing:
        found = self._followed.get(path)
        if found is None:
            try:
                self._network.node(path[0])
                arcs, delay = self._paths.arcs(path), self._paths.delay(path)
            except (KeyError, IndexError):
                return Crossing(problem=f"the network has no path {' - '.join(map(str, path))}")
            if self._ends and (barred := [name for name in path[1:-1] if name in self._ends]):
                return Crossing(problem=f'a path passes through "{barred[0]}", which carries no transit traffic')
            switches = tuple([self._limited[name] for name in path if name in self._limited])
            found = self._followed[path] = Crossing(arcs, delay, "", switches)
        return found


def _add(uses: dict[Any, tuple[float, float]], resources: Iterable[Any], use: tuple[float, float]) -> None:
    for resource in resources:
        if resource in uses:
            amount, visits = uses[resource]
            uses[resource] = amount + use[0], visits + use[1]
        else:
            uses[resource] = use
