"""The one path cache: `network.derived(Paths)`. No path passes through a node that is not `transit`."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import count, islice, pairwise
from math import inf
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from placement.model import Floats, Network, Path

Weight = Literal["delay", "hops", "cost"]

_PER_HOP = 1e-12  # breaks ties towards fewer hops, and keeps weightless arcs in the sparse graph


class Tree:
    """The lightest paths from one node."""

    def __init__(self, network: Network, source: int, distance: Floats, before: NDArray[np.int32]) -> None:
        self._network, self._source, self._before = network, source, before
        self.distance = distance[: len(network.nodes)]  # by node index; inf where there is no path
        self.distance[source] = 0.0

    def path(self, target: str) -> Path | None:
        nodes, at = self._network.nodes, self._network.node_index[target]
        if self.distance[at] == inf:
            return None
        names = []
        while at != self._source and at < len(nodes):
            names.append(nodes[at].name)
            at = self._before[at]
        return (nodes[self._source].name, *reversed(names))


class Paths:
    """Shortest and next-shortest paths, each found on first use."""

    def __init__(self, network: Network) -> None:
        self.network = network
        # A node that is not transit gets a second vertex for the arcs that leave it, so nothing can pass through.
        self._start = np.arange(len(network.nodes))
        ends = [i for i, node in enumerate(network.nodes) if not node.transit]
        self._start[ends] = len(network.nodes) + np.arange(len(ends))
        self._size = len(network.nodes) + len(ends)
        index = network.node_index
        self.tails = np.array([index[a] for a, _ in network.arcs], dtype=np.int32)  # node index by arc
        self.heads = np.array([index[b] for _, b in network.arcs], dtype=np.int32)
        rows = self._start[self.tails]
        self._order = np.argsort(rows, kind="stable")
        self._pointers = np.searchsorted(rows[self._order], np.arange(self._size + 1)).astype(np.int32)
        self._weights: dict[Weight, Floats] = {
            "delay": network.arc_delay,
            "hops": np.ones(len(network.arcs)),
            "cost": network.arc_cost + 1e-9 * network.arc_delay,
        }
        self._trees: dict[tuple[str, Weight], Tree] = {}
        self._shortest: dict[tuple[str, str, Weight], Path | None] = {}
        self._ranked: dict[tuple[str, str, Weight], tuple[list[Path], Iterator[Path]]] = {}
        self._arcs: dict[Path, tuple[int, ...]] = {}

    def search(self, source: str, weights: ArrayLike) -> Tree:
        """Dijkstra from the node with these weights by arc. An infinite weight bars the arc. Not cached."""
        return self.searches([source], weights)[0]

    def searches(self, sources: Sequence[str], weights: ArrayLike) -> list[Tree]:
        """`search` from each of the nodes, in one pass."""
        data = np.asarray(weights, dtype=float)[self._order] + _PER_HOP
        graph = csr_array((data, self.heads[self._order], self._pointers), shape=(self._size, self._size))
        indices = [self.network.node_index[source] for source in sources]
        found = dijkstra(graph, indices=self._start[indices], return_predecessors=True)
        return [Tree(self.network, *row) for row in zip(indices, *found, strict=True)]

    def tree(self, source: str, weight: Weight = "delay") -> Tree:
        if (source, weight) not in self._trees:
            self._trees[source, weight] = self.search(source, self._weights[weight])
        return self._trees[source, weight]

    def distance(self, source: str, target: str, weight: Weight = "delay") -> float:
        return float(self.tree(source, weight).distance[self.network.node_index[target]])

    def shortest(self, source: str, target: str, weight: Weight = "delay") -> Path | None:
        key = source, target, weight
        if key not in self._shortest:
            self._shortest[key] = self.tree(source, weight).path(target)
        return self._shortest[key]

    def with_room(
        self, source: str, target: str, room: ArrayLike, need: float, weight: Weight = "delay"
    ) -> Path | None:
        """The shortest path whose every arc has `need` Mb/s of `room`."""
        path, free = self.shortest(source, target, weight), np.asarray(room)
        if path is None or all(free[arc] >= need for arc in self.arcs(path)):
            return path
        return self.search(source, np.where(free >= need, self._weights[weight], inf)).path(target)

    def ranked(self, source: str, target: str, weight: Weight = "delay") -> Iterator[Path]:
        """All simple paths, shortest first. Each is found only when it is asked for."""
        key = source, target, weight
        if key not in self._ranked:
            self._ranked[key] = [], self._yen(*key)
        found, more = self._ranked[key]
        for rank in count():
            if rank == len(found):
                found.extend(islice(more, 1))
            if rank == len(found):
                return
            yield found[rank]

    def k_shortest(self, source: str, target: str, k: int, weight: Weight = "delay") -> list[Path]:
        return list(islice(self.ranked(source, target, weight), k))

    def arcs(self, path: Path) -> tuple[int, ...]:
        """The path's arc numbers. Raises KeyError if a link is missing."""
        arcs = self._arcs.get(path)
        if arcs is None:
            if len(self._arcs) > 200_000:
                self._arcs.clear()
            arcs = self._arcs[path] = tuple(self.network.arc_index[arc] for arc in pairwise(path))
        return arcs

    def delay(self, path: Path) -> float:
        links = self.network.links
        return sum(links[arc >> 1].delay for arc in self.arcs(path))

    def _yen(self, source: str, target: str, weight: Weight) -> Iterator[Path]:
        """Yen's algorithm. NetworkX's version knows no transit rule and is several times slower."""
        weights, index = self._weights[weight], self.network.node_index
        path = self.shortest(source, target, weight)
        found: list[Path] = []
        waiting: dict[Path, float] = {}
        while path is not None:
            yield path
            found.append(path)
            barred = weights.copy()
            for spur in range(len(path) - 1):
                barred[self.heads == index[path[spur]]] = inf
                barred[[self.arcs(known)[spur] for known in found if known[: spur + 1] == path[: spur + 1]]] = inf
                if rest := self.search(path[spur], barred).path(target):
                    other = path[:spur] + rest
                    waiting[other] = float(weights[list(self.arcs(other))].sum()) + _PER_HOP * len(other)
            path = min(waiting, key=waiting.__getitem__, default=None)
            if path is not None:
                del waiting[path]
