"""Plays the coming steps through with the same search, to learn what must be done now: boot a host, or keep room."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from math import inf

import numpy as np
from numpy.typing import NDArray

from placement.lookahead.board import Board
from placement.lookahead.kernel import entry as kernel
from placement.lookahead.needs import PROMISE, Cast, Needs, needs_of
from placement.lookahead.search import Budget, activate, search
from placement.model import Floats, Network
from placement.policy import Outlook, State

MOST_STEPS = 5  # that are played through for boots, and again for bookings


@dataclass
class Foresight:
    warm: set[int] = field(default_factory=set)  # hosts that must be on from now
    waiting: set[int] = field(default_factory=set)  # demands that will be served once hosts have booted
    refused: set[int] = field(default_factory=set)  # newcomers that would keep more valuable bookings out
    movers: set[int] = field(default_factory=set)  # demands that will move to hosts that are booting


def boot_times(network: Network) -> Floats:
    return np.array([host.boot_time for host in network.hosts], dtype=float)


def steps_to_boot(state: State) -> tuple[Floats, Floats]:
    """By host: the steps until it could serve, and the steps that it takes to boot from cold."""
    network, seconds = state.network, state.rules.step_seconds
    cold = np.ceil(network.derived(boot_times) / seconds - 1e-9)
    left = cold * (state.ready_in is not None)
    if state.ready_in and cold.any():
        hosts = [network.host_index[name] for name in state.ready_in]
        left[hosts] = np.ceil(np.array(list(state.ready_in.values())) / seconds)
    return left, cold


def steps_to_play(state: State, booked: Cast, newcomers_until: float) -> list[int]:
    """Those, counted from now, at which a host that starts now is ready, or a booking arrives that is affected."""
    left, cold = steps_to_boot(state)
    reach = cold.max(initial=0) + state.pace.period - 1 if cold.any() else 0
    arrivals = np.unique(booked.first - state.step)
    soon = {*np.maximum(left[cold > 0], 1).tolist(), *arrivals[arrivals <= reach].tolist()}
    soon = {*sorted(soon)[: MOST_STEPS - 1], max(soon)} if soon else soon
    later = arrivals[(arrivals > reach) & (arrivals < newcomers_until - state.step)][:MOST_STEPS].tolist()
    return sorted(int(ahead) for ahead in {*soon, *later} if state.step + ahead < state.pace.steps and ahead < inf)


def foresee(
    board: Board, state: State, outlook: Outlook, present: Cast, needs: Needs, columns: NDArray[np.intp], booked: Cast,
    budget: Budget,
) -> Foresight:  # fmt: skip
    """The board holds this step's plan, before and after. `columns` are those of `present` in the outlook."""
    memory, found, hosts = board.memory, Foresight(), len(state.network.hosts)
    demands, machines = memory["demands"], memory["machines"][:hosts]
    served, admitted = demands["served"][present.numbers] == 1, demands["homes"][present.numbers] != 0
    newcomers = served & ~admitted
    steps = steps_to_play(state, booked, present.end[newcomers].max(initial=-inf))
    if not steps:
        return found
    declared = Outlook.declared([entry.demand for entry in booked.entries])
    coming = needs_of(board, booked, state, declared.rates, declared.deviations, len(needs))
    needs = needs.copy()
    needs["value"] += admitted * PROMISE * coming["value"].max(initial=0.0)
    left, cold = steps_to_boot(state)
    on, kinds = memory["hosts"]["instances"][:hosts] > 0, machines["kind"].copy()
    here, rates = np.ones(len(needs), dtype=bool), needs["rate"].copy()
    there = np.zeros(len(coming), dtype=bool)
    memory.run["probing"] = 1
    point = memory.call(kernel.MARK)
    for ahead in steps:
        memory.call(kernel.COMMIT)
        step, row = state.step + ahead, min(ahead, len(outlook.upper) - 1)
        stays, arrived = present.end > step, (booked.first <= step) & (booked.end > step)
        for d in (*present.numbers[here & ~stays].tolist(), *booked.numbers[there & ~arrived].tolist()):
            memory.call(kernel.LEAVE, d)
        here, there = stays, arrived
        needs["rate"] = rates + np.maximum(outlook.upper[row, columns] - outlook.expected[0, columns], 0.0)
        must_start = ~on & (cold > 0) & (cold > ahead - state.pace.period)
        idle = memory["hosts"]["instances"][:hosts] == 0
        machines["usable"] = left <= ahead
        machines["wake"] = np.where(
            must_start & idle, machines["on_price"] * min(ahead, cold.max()) * memory.rules["once"], 0
        )
        machines["kind"] = 2 * kinds + must_start
        changed = activate(board, np.concatenate([needs[here], coming[there]]))
        search(board, changed, replace(budget, share=0.5 if must_start.any() else 0.1))
        used = memory["hosts"]["instances"][:hosts] > 0
        found.warm.update(np.flatnonzero(used & must_start).tolist())
        later = here & (demands["served"][present.numbers] == 1)
        if (used & (left > 0)).any():
            moved = demands["signature"][present.numbers] != demands["old_signature"][present.numbers]
            found.movers.update(present.numbers[later & served & moved].tolist())
            if must_start.any():
                found.waiting.update(present.numbers[later & ~served].tolist())
        if demands["served"][booked.numbers[there]].any():
            found.refused.update(present.numbers[newcomers & here & ~later].tolist())
    memory.call(kernel.UNDO, point)
    memory.run["probing"] = memory.run["journal"] = 0
    machines["usable"], machines["wake"], machines["kind"] = left == 0, 0.0, kinds
    return found
