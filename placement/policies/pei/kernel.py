"""SFC-MAP's inner loops, which Numba compiles: the costs of eqs. 13 to 17, and the search of the multi-layer graph.

The graph is never built. Each layer is searched in turn, from the offers that the layer before it has reached.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cache
from heapq import heappop, heappush
from math import inf
from typing import Any, TypeVar

import numba
import numpy as np
from numpy.typing import NDArray

from chaincast.placement.model import Floats

Ints = NDArray[np.intp]
F = TypeVar("F", bound=Callable[..., Any])

# The columns of a table of offers. SLOT is the instance's place among the running ones, or -1 if it is new.
COST, LOAD, CAPACITY, HOST, NODE, SLOT = range(6)
# What a search ends with.
FOUND, NO_PATH, FULL, LATE = range(4)
# A label is one way to a node in one layer: the label before it, how it came (an arc or an offer), and its last offer.
_NODE, _BEFORE, _ARC, _OFFER, _ENTRY = range(5)
# Where stages must be apart, the cheapest way to a node has often used its host. So this many ways are kept.
_WAYS_APART = 4


def _compiled(function: F) -> F:
    try:
        return numba.njit(cache=True, nogil=True)(function)
    except RuntimeError:  # there is no folder that the cache may be written to
        return numba.njit(nogil=True)(function)


@_compiled
def price_ways(
    traffic: Floats, room: Floats, widest: float, memory: float, free: Floats, most_memory: float
) -> tuple[Floats, Floats]:
    """Eqs. 13 and 14: the costs by edge and arc, and by node. What lacks the room costs infinity."""
    arc_costs, node_costs = np.empty((len(traffic), len(room))), np.empty(len(free))
    for arc in range(len(room)):
        cost = max(widest / max(room[arc], 1e-9), 1.0)
        for edge in range(len(traffic)):
            arc_costs[edge, arc] = cost if room[arc] >= traffic[edge] else inf
    for node in range(len(free)):
        node_costs[node] = most_memory / max(free[node], 1e-9) if free[node] >= memory else inf
    return arc_costs, node_costs


@_compiled
def price_offers(stages: Floats, running: Floats, new: Floats, host_node: Ints) -> tuple[Floats, Ints]:
    """Eqs. 15 and 17: the table of the offers that have room, and the first row of each stage in it.

    A stage is its load, its function's largest capacity, its placement cost, and where its instances end in `running`.
    That holds a host, a load and a capacity for each. `new` has the capacity of a new instance, by stage and host.
    """
    table, first = np.empty((len(running) // 3 + new.size, 6)), np.zeros(len(new) + 1, np.intp)
    rows = slot = 0
    for stage in range(len(new)):
        load, largest, placing = stages[4 * stage], stages[4 * stage + 1], stages[4 * stage + 2]
        count = int(stages[4 * stage + 3]) - slot
        for option in range(count + len(host_node)):
            if option < count:
                host, taken, capacity = int(running[3 * slot]), running[3 * slot + 1], running[3 * slot + 2]
                table[rows, SLOT], extra = slot, 0.0
                slot += 1
            else:
                host, taken, capacity = option - count, 0.0, new[stage, option - count]
                table[rows, SLOT], extra = -1, placing
            if taken + load < capacity:
                table[rows, COST] = max(largest / (capacity - taken), 1.0) + extra
                table[rows, LOAD], table[rows, CAPACITY] = taken + load, capacity
                table[rows, HOST], table[rows, NODE] = host, host_node[host]
                rows += 1
        first[stage + 1] = rows
    return table[:rows], first


@_compiled
def _has_used(labels: Ints, label: int, offers: Floats, host: float) -> bool:
    """Whether an earlier stage of this way is on the host."""
    entry = labels[label, _ENTRY]
    while labels[entry, _OFFER] >= 0:
        if offers[labels[entry, _OFFER], HOST] == host:
            return True
        if labels[entry, _BEFORE] < 0:
            break
        entry = labels[labels[entry, _BEFORE], _ENTRY]
    return False


@_compiled
def _is_among_best(costs: Floats, entries: Ints, cost: float, entry: int) -> bool:
    """Offer a way to a node's cheapest so far, which are in order, and each from another entry."""
    place = len(costs) - 1
    for way in range(place):
        place = way if entries[way] == entry else place
    if cost >= costs[place]:
        return False
    while place and costs[place - 1] > cost:
        costs[place], entries[place] = costs[place - 1], entries[place - 1]
        place -= 1
    costs[place], entries[place] = cost, entry
    return True


@_compiled
def shortest(
    graph: Ints, ends: Ints, apart: bool, arc_costs: Floats, node_costs: Floats, offers: Floats, first: Ints
) -> Ints:
    """Dijkstra's algorithm, layer by layer. Returns the steps of the way as labels; none if there is no way."""
    nodes, arcs, stages, ways = len(node_costs), arc_costs.shape[1], len(first) - 1, _WAYS_APART if apart else 1
    starts, transit, leaving, heads = graph[0], graph[1], graph[2], graph[3]
    size = (stages + 1) * ways * arcs + len(offers) + 1  # a node is left at most `ways` times in a layer
    labels, costs = np.empty((size, 5), np.intp), np.empty(size)
    reached, counts = np.empty((nodes, ways), np.intp), np.zeros(nodes, np.intp)
    made, last, heap = 0, -1, [(0.0, 0)]
    heap.pop()
    for layer in range(stages + 1):
        for offer in range(first[layer - 1] if layer else -int(ends[0] >= 0), first[layer]):  # -1 is the ingress
            node, before, cost = ends[0], -1, 0.0
            if layer:
                node = int(offers[offer, NODE])
                cost = node_costs[node] if layer == 1 and ends[0] < 0 else inf
                for way in range(counts[node]):
                    if not (apart and _has_used(labels, reached[node, way], offers, offers[offer, HOST])):
                        before = reached[node, way]
                        cost = costs[before]
                        break
                cost += offers[offer, COST]
            if cost + node_costs[node] < inf:
                labels[made, _NODE], labels[made, _BEFORE], labels[made, _ARC] = node, before, -1
                labels[made, _OFFER], labels[made, _ENTRY], costs[made] = offer, made, cost + node_costs[node]
                heappush(heap, (costs[made], made))
                made += 1
        counts, left = np.zeros(nodes, np.intp), np.zeros(nodes, np.intp)
        best, entries = np.full((nodes, ways), inf), np.full((nodes, ways), -1)
        while heap:
            cost, label = heappop(heap)
            node, entry = labels[label, _NODE], labels[label, _ENTRY]
            if layer == stages and (ends[1] < 0 or node == ends[1]):
                last = label
                break
            is_new = counts[node] < ways
            for way in range(counts[node]):
                is_new = is_new and labels[reached[node, way], _ENTRY] != entry
            if is_new:
                reached[node, counts[node]] = label
                counts[node] += 1
            if not (is_new if transit[node] else entry == label and left[node] < ways):
                continue
            left[node] += 1
            for place in range(starts[node], starts[node + 1]):
                arc, head = leaving[place], heads[place]
                further = cost + arc_costs[layer, arc] + node_costs[head]
                is_open = further < best[head, -1] and counts[head] < ways
                if is_open and _is_among_best(best[head], entries[head], further, entry):
                    labels[made, _NODE], labels[made, _BEFORE], labels[made, _ARC] = head, label, arc
                    labels[made, _OFFER], labels[made, _ENTRY], costs[made] = -1, entry, further
                    heappush(heap, (further, made))
                    made += 1
    length, label = 0, last
    while label >= 0:
        length, label = length + 1, labels[label, _BEFORE]
    steps, label = np.empty((length, 3), np.intp), last
    for step in range(length - 1, -1, -1):
        steps[step, 0], steps[step, 1], steps[step, 2] = (
            labels[label, _NODE],
            labels[label, _ARC],
            labels[label, _OFFER],
        )
        label = labels[label, _BEFORE]
    return steps


@_compiled
def punish(steps: Ints, factor: float, arc_costs: Floats, node_costs: Floats, offers: Floats) -> None:
    """Multiply the cost of each arc, node and offer among the steps, once. A step has -1 for what it is not."""
    for step in range(len(steps)):
        node, arc, offer = steps[step, 0], steps[step, 1], steps[step, 2]
        for earlier in range(step):
            node, arc = -1 if steps[earlier, 0] == node else node, -1 if steps[earlier, 1] == arc else arc
        if node >= 0:
            node_costs[node] *= factor
        for edge in range(len(arc_costs) if arc >= 0 else 0):
            arc_costs[edge, arc] *= factor
        if offer >= 0:
            offers[offer, COST] *= factor


@_compiled
def _overfull(steps: Ints, traffic: Floats, room: Floats, shared: bool, memory: float, free: Floats) -> Ints:
    """The steps with only the arcs and nodes that have room for each leg that meets them, but not for all."""
    blamed, loads, held, edge = np.full(steps.shape, -1, np.intp), np.zeros(len(room)), np.zeros(len(free)), 0
    for step in range(len(steps)):
        node, arc = steps[step, 0], steps[step, 1]
        edge += steps[step, 2] >= 0
        held[node] += 2 * memory if step == 0 and edge else memory
        if held[node] > free[node]:
            blamed[step, 0] = node
        if arc >= 0:
            link = arc & ~1 if shared else arc
            loads[link] += traffic[edge]
            if loads[link] > room[arc]:
                blamed[step, 1] = arc
    return blamed


@_compiled
def search(
    graph: Ints,
    ends: Ints,
    apart: bool,
    shared: bool,
    arc_costs: Floats,
    node_costs: Floats,
    offers: Floats,
    first: Ints,
    traffic: Floats,
    room: Floats,
    memory: float,
    free: Floats,
    arc_delays: Floats,
    offer_delays: Floats,
    deadline: float,
    factor: float,
    tries: int,
) -> tuple[int, int, Ints]:
    """Algorithm 1, lines 10 to 27, until a way keeps to the links, the switches and the deadline. It changes the costs.

    Returns the outcome, the searches made, and the last way: a node, the arc to it, and the offer taken, for each step.
    """
    outcome, steps = NO_PATH, np.empty((0, 3), np.intp)
    for made in range(1, tries + 1):
        steps = shortest(graph, ends, apart, arc_costs, node_costs, offers, first)
        if not len(steps):
            return NO_PATH, made, steps
        blamed, outcome, delay = _overfull(steps, traffic, room, shared, memory, free), FOUND, 0.0
        for step in range(len(steps)):
            if blamed[step, 0] >= 0 or blamed[step, 1] >= 0:
                outcome = FULL
            if deadline < inf and steps[step, 1] >= 0:
                delay += arc_delays[steps[step, 1]]
            if deadline < inf and steps[step, 2] >= 0:
                delay += offer_delays[steps[step, 2]]
        if outcome == FOUND and delay <= deadline:
            return FOUND, made, steps
        if outcome == FOUND:
            outcome, blamed = LATE, steps
        punish(blamed, factor, arc_costs, node_costs, offers)
    return outcome, tries, steps


@cache
def compile_kernel() -> None:
    """Compile what a request needs, in a few seconds, or read it from Numba's cache."""
    one, none, node = np.ones(1), np.zeros(0), np.zeros(1, np.intp)
    arc_costs, node_costs = price_ways(one, none, 1.0, 0.0, one, 1.0)
    offers, first = price_offers(none, none, np.zeros((0, 1)), node)
    graph, ends, costs = np.zeros((4, 2), np.intp), np.zeros(2, np.intp), (arc_costs, node_costs, offers)
    search(graph, ends, False, False, *costs, first, one, none, 0.0, one, none, none, inf, 1.5, 1)
