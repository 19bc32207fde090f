"""What the switches say of themselves, and what that means for the network."""

from __future__ import annotations

from typing import NamedTuple

from controller.interface.wiring import Wiring
from placement.model import Outage


class Status(NamedTuple):
    connected: frozenset[int] = frozenset()  # switches that are connected and have their rules
    ports_down: frozenset[tuple[int, int]] = frozenset()

    def outage(self, wiring: Wiring) -> Outage:
        """A link or host that is down only because its switch is, is not named as well."""
        network, dpids = wiring.network, wiring.dpids
        nodes = frozenset(node for node in network.node_index if dpids[node] not in self.connected)
        return Outage(
            links=frozenset(
                frozenset((a, b))
                for a, b in network.arcs
                if (dpids[a], wiring.ports[a, b]) in self.ports_down and b not in nodes
            ),
            nodes=nodes,
            hosts=frozenset(
                host.name
                for host in network.hosts
                if (dpids[host.node], wiring.host_ports[host.name]) in self.ports_down
            ),
        )
