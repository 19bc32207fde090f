"""Capacity that also lays the sync traffic between replicas."""

from __future__ import annotations

from chaincast.placement.model import Path
from chaincast.placement.model.sizing import cpu_for
from chaincast.placement.planning.ledger.capacity import Capacity, Group, Slot


class SyncedCapacity(Capacity):
    _has_synced = False

    def add(self, slot: Slot) -> str:
        """Open the instance, with sync paths to its replicas. Returns why not, and then changes nothing."""
        function, node = slot.function, slot.host.node
        if reason := self.why_not_open(function, slot.host, slot.owner):
            return reason
        group = self.groups.get((function.name, slot.owner)) if function.sync_ratio else None
        if group and node not in (nodes := dict.fromkeys(other.host.node for other in group.slots)):
            for ends in (pair for other in nodes for pair in ((node, other), (other, node))):
                path = self.paths.with_room(*ends, self.arc_room, group.sync_rate)
                if path is None:
                    self._unsync(group, node)
                    return f'no path has room for the sync traffic of "{function.name}" at "{node}"'
                group.paths[ends], self._has_synced = path, True
                self._sync_on(group, path, 1)
        slot.cpu = cpu_for(function, slot.host, 0.0)
        self.enter(slot)
        return ""

    def discard(self, slot: Slot) -> None:
        group = self.groups[slot.function.name, slot.owner]
        super().discard(slot)
        if group.paths and all(other.host.node != slot.host.node for other in group.slots):
            self._unsync(group, slot.host.node)

    def synchronise(self, slot: Slot, mbps: float) -> Group:
        """Count the sync traffic that this much more traffic through the instance brings."""
        group, more = self.groups[slot.function.name, slot.owner], mbps * slot.function.sync_ratio
        group.sync_rate += more
        for arc, times in group.arcs.items():
            self.carry(arc, more * times)
        return group

    def _sync_on(self, group: Group, path: Path, times: int) -> None:
        self.lay(path, group.sync_rate * times)
        for arc in self.paths.arcs(path):
            if crossings := group.arcs.pop(arc, 0) + times:
                group.arcs[arc] = crossings

    def _unsync(self, group: Group, node: str) -> None:
        for ends in [ends for ends in group.paths if node in ends]:
            self._sync_on(group, group.paths.pop(ends), -1)
