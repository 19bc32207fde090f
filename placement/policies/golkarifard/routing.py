"""Water-filling: traffic is poured into logical links, one after another, until each is full."""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

from chaincast.placement.evaluation.footprint import Footprints
from chaincast.placement.model import Demand, Network, Path
from chaincast.placement.planning.ledger.capacity import Capacity
from chaincast.placement.policies.golkarifard.links import LogicalLinks

OUT = -1
"""In place of a host: the ingress or the egress."""


class Supply(NamedTuple):
    """The traffic of one service-graph edge that one instance, or the ingress, sends on."""

    edge: int
    host: int
    node: str | None
    mbps: float
    elapsed: float  # the longest that it has been on its way


class Delivery(NamedTuple):
    supply: Supply
    host: int
    path: Path
    mbps: float
    elapsed: float  # on arrival


class Router:
    """Routes one request, and takes its deliveries out of the room."""

    def __init__(self, network: Network, capacity: Capacity, demand: Demand, paths: int) -> None:
        self._links, self._known = network.derived(LogicalLinks), network.derived(Footprints)
        self._capacity, self._memory = capacity, demand.memory
        self.limited = capacity.resources.limits_paths
        self._count = paths if self.limited else 1

    def pour(self, supply: Supply, host: int, node: str | None, mbps: float, cheap: bool) -> list[Delivery]:
        """Send as much of this traffic to the node as its logical links have room for."""
        deliveries, left = [], mbps
        for path in self._paths(supply.node, node, cheap):
            amount = min(left, self._capacity.path_room(path, self._memory)) if self.limited else left
            if amount > 1e-9 * mbps:
                deliveries.append(Delivery(supply, host, path, amount, supply.elapsed + self._known.follow(path).delay))
                self.take(deliveries[-1])
                left -= amount
                if left <= 1e-9 * mbps:
                    break
        return deliveries

    def widest(self, source: str | None, target: str, enough: float, cheap: bool) -> float:
        """The most room on any logical link between the nodes, or `enough`."""
        most = 0.0
        for path in self._paths(source, target, cheap):
            if (most := max(most, self._capacity.path_room(path, self._memory))) >= enough:
                return enough
        return most

    def take(self, delivery: Delivery, sign: int = 1) -> None:
        if self.limited:
            self._capacity.lay(delivery.path, sign * delivery.mbps, sign * self._memory)

    def _paths(self, source: str | None, target: str | None, cheap: bool) -> Iterable[Path]:
        if source is None or target is None or source == target:
            return [(source or target or "",)]
        return self._links.between(source, target, cheap, self._count)
