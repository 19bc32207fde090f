"""ProvisionTraffic (Bari et al.: Orchestrating Virtualized Network Functions, 2016), as Pei et al. describe it.

A multi-stage graph has a vertex for each instance, placed or not, that could serve a stage. Viterbi's algorithm finds
the cheapest way through it. Nothing is balanced, and no request moves to free an instance.

Where it departs from the paper:

- Between stages the traffic takes the quickest path that has room, at the present queues. With `load_blind` it takes
  the paper's: the shortest path of the empty network, whose load has no part in the choice of instances either.
- Pei et al. name the five costs but give no weights, so those are options.
- A way that would miss the deadline is left out, and the other ways to the last stage are tried before a rejection.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from math import ceil, inf

import numpy as np

from chaincast.placement.model import Floats, Network, Path
from chaincast.placement.model.policy import Unsupported
from chaincast.placement.model.sizing import growing_cpu, opening_cpu
from chaincast.placement.model.tables import Tables
from chaincast.placement.planning.paths import Paths, PathTree
from chaincast.placement.policies.pei.layers import NO_WAY
from chaincast.placement.policies.pei.online import Online
from chaincast.placement.policies.pei.request import Embedding, Offer, PricedRequest

_HOP = 2.0**-12  # an arc weighs its whole microseconds and this, so that one search gives both delay and hops


class _Legs:
    """The quickest paths with room, from the ingress and from every node that makes an offer."""

    def __init__(self, request: PricedRequest) -> None:
        network, demand, tables = request.network, request.demand, request.network.derived(Tables)
        self._names = [node.name for node in network.nodes]
        widest = int(np.argmax(request.traffic))
        seconds = request.arc_delays[widest] + request.node_delays[tables.arc_head]
        barred = request.arc_costs[widest] + request.node_costs[tables.arc_head] == inf
        sources = {offer.node for offers in request.offers for offer in offers}
        sources |= {network.node_index[demand.ingress]} if demand.ingress else set()
        self._trees: dict[int, PathTree] = {}
        self._lengths: dict[int, Floats] = {}
        self._search(request, sources, np.where(barred, inf, seconds))

    def _search(self, request: PricedRequest, sources: set[int], seconds: Floats) -> None:
        weights = np.ceil(seconds * 1e6) + _HOP
        trees = request.ledger.paths.searches([self._names[source] for source in sources], weights)
        for source, tree in zip(sources, trees, strict=True):
            self._trees[source], self._lengths[source] = tree, tree.distance

    def measure(self, sources: Sequence[int] | None, targets: Sequence[int] | None) -> tuple[Floats, Floats]:
        """Seconds and hops, by source and target. None is an end that the demand does not have."""
        if sources is None or targets is None:
            nothing = np.zeros((len(sources or [0]), len(targets or [0])))
            return nothing, nothing
        hops, micros = np.modf(np.array([self._lengths[source] for source in sources])[:, targets])
        return micros * 1e-6, np.where(micros < inf, np.round(hops / _HOP), inf)

    def path(self, source: int | None, target: int | None) -> Path:
        if source is None or target is None:
            return (self._names[source or target or 0],)
        return self._trees[source].path(self._names[target]) or ()


class _Shortest:
    """The lengths of the empty network's shortest paths, as `_Legs` has them. `network.derived(_Shortest)`."""

    def __init__(self, network: Network) -> None:
        self._nodes, self._paths = [node.name for node in network.nodes], network.derived(Paths)
        self._from: dict[str, Floats] = {}

    def of(self, source: str) -> Floats:
        """By target node."""
        if source not in self._from:
            paths, found = self._paths, [self._paths.shortest(source, node) for node in self._nodes]
            lengths = [ceil(paths.delay(path) * 1e6) + (len(path) - 1) * _HOP if path else inf for path in found]
            self._from[source] = np.array(lengths)
        return self._from[source]


class _BlindLegs(_Legs):
    """The shortest paths of the empty network, however full they are. The ledger then refuses a way without room."""

    def _search(self, request: PricedRequest, sources: set[int], seconds: Floats) -> None:
        shortest, paths = request.network.derived(_Shortest), request.ledger.paths
        for source in sources:
            self._trees[source], self._lengths[source] = (
                paths.tree(self._names[source]),
                shortest.of(self._names[source]),
            )


@dataclass
class ProvisionTraffic(Online):
    """Embeds each request by Viterbi's algorithm, at the least cost of deployment, energy, forwarding and lateness."""

    deployment: float = 1.0  # per unit of a new instance's placement cost
    energy: float = 0.01  # per watt that a host draws more
    forwarding: float = 1.0  # per Mb/s and hop
    lateness: float = 10.0  # per millisecond by which a stage is behind its even share of the deadline
    fragmentation: float = 1.0  # per instance, times the share of it that is left unused
    load_blind: bool = False  # True: only the shortest path between two instances, however full, as in the paper

    def __post_init__(self) -> None:
        if not all(
            0 <= w < inf for w in (self.deployment, self.energy, self.forwarding, self.lateness, self.fragmentation)
        ):
            raise Unsupported("each weight must be 0 or more")

    def _embed(self, request: PricedRequest) -> str:
        demand, index = request.demand, request.network.node_index
        legs = _BlindLegs(request) if self.load_blind else _Legs(request)
        ingress, egress = (None if end is None else index[end] for end in (demand.ingress, demand.egress))
        ends = [None if end is None else [end] for end in (ingress, egress)]
        places = [ends[0], *([offer.node for offer in offers] for offers in request.offers), ends[1]]
        costs, delays = np.zeros(1), np.zeros(1)
        ways: list[list[Offer]] = [[]]  # the cheapest way to each vertex of the last stage
        for edge, mbps in enumerate(request.traffic):
            offers = request.offers[edge] if edge < len(request.offers) else []
            seconds, hops = legs.measure(places[edge], places[edge + 1])
            arrive = delays[:, None] + seconds + (request.visit_delays(offers) if offers else 0.0)
            usable = (costs[:, None] < inf) & (arrive < inf) & (arrive <= demand.service.deadline)
            late = np.maximum(np.where(usable, arrive, 0.0) - demand.service.deadline * (edge + 1) / len(places[1:]), 0)
            total = costs[:, None] + self.forwarding * mbps * np.where(usable, hops, 0.0) + self.lateness * 1e3 * late
            total = np.where(usable, total, inf)
            if not offers:
                break
            total += [self._vertex_cost(request, edge, offer) for offer in offers]
            before = [
                self._best_before(request, ways, offer, column) for offer, column in zip(offers, total.T, strict=True)
            ]
            costs, delays = total[before, range(len(offers))], arrive[before, range(len(offers))]
            ways = [[*ways[best], offer] for best, offer in zip(before, offers, strict=True)]
        reason = f"{NO_WAY} within its deadline"
        for last in np.argsort(total[:, 0], kind="stable")[: int((total < inf).sum())].tolist():
            nodes = [ingress, *(offer.node for offer in ways[last]), egress]
            if request.admit(Embedding(ways[last], [legs.path(*pair) for pair in pairwise(nodes)])):
                return ""
            reason = request.ledger.reason
        return reason

    @staticmethod
    def _best_before(request: PricedRequest, ways: list[list[Offer]], offer: Offer, costs: Floats) -> int:
        """The cheapest way that leaves room for the offer. Those that do not get an infinite cost."""
        while costs[best := int(costs.argmin())] < inf and not request.fits_after(ways[best], offer):
            costs[best] = inf
        return best

    def _vertex_cost(self, request: PricedRequest, stage: int, offer: Offer) -> float:
        host, function = offer.host, request.demand.service.stages[stage]
        cost = self.fragmentation * (1 - offer.load / offer.capacity)
        if offer.slot is None:
            cost += self.deployment * function.placement_cost
        if host.peak_power:
            cpu = growing_cpu(function, request.ledger.load(request.demand, stage))
            watts = request.network.derived(Tables).host_power_per_cpu[request.network.host_index[host.name]]
            cost += self.energy * watts * (cpu if offer.slot else cpu + opening_cpu(function))
        return cost if request.ledger.on_host[host.name] else cost + self.energy * host.idle_power
