"""Runs the kernel's search within a budget."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from math import inf

from placement.lookahead.board import Board
from placement.lookahead.kernel import entry as kernel
from placement.lookahead.needs import Needs

WORK = 2.5e7  # arcs and hosts that a default search may look at, in all: about half a second
FIRST_PLAN = 8  # times as much, when most demands are new


@dataclass(frozen=True)
class Budget:
    iterations: int | None = None  # None: by the size of the problem and of the change
    seconds: float = inf  # by `clock`, for improving
    limit: float = inf  # by `clock`, for anything
    clock: Callable[[], float] = float
    share: float = 1.0  # of the iterations


def activate(board: Board, needs: Needs) -> int:
    """These demands take part from now on. Returns how many of them have other traffic than before."""
    board.memory["active"][: len(needs)] = needs
    board.memory.rules["active"] = len(needs)
    return board.memory.call(kernel.TAKE_NEEDS)


def search(board: Board, changed: int, budget: Budget, fresh: bool = False, focus: Sequence[int] = ()) -> bool:
    """Mend the state, place the demands that are not served, and improve it. True if the gains had died down."""
    memory, network, run = board.memory, board.network, board.memory.run
    demands, pooled = int(memory.rules["active"]), memory.call(kernel.PREPARE, fresh)
    stages = memory.length["stages"] / max(memory.length["demands"], 1)
    work = 300 + stages * (len(network.arcs) + 2 * int(memory["machines"]["usable"].sum()))
    stride = max(1, int(1e6 / work))  # between two looks at the clock
    for first in range(0, pooled, stride):
        if budget.clock() < budget.limit:
            memory.call(kernel.PLACE, first, first + stride)
    for d in focus:
        memory["focus"][run["focus"] % len(memory["focus"])] = d
        run["focus"] += 1

    start = int(run["spent"])
    run["gained"] = start
    disturbed = pooled + len(focus)
    patience = int(budget.share * (150 + 30 * min(disturbed, 100) * stages**0.5 + 3 * changed + 10 * demands**0.5))
    if budget.iterations is not None:
        most = enough = int(budget.share * budget.iterations)
    elif budget.seconds < inf:
        most = enough = 1 << 60
    else:
        enough = patience
        most = int(
            min(8 * patience + 20 * disturbed, budget.share * WORK * (FIRST_PLAN if 2 * pooled > demands else 1) / work)
        )
    largest = int(min(max(most // 8, 12), 400))
    end = min(budget.seconds, budget.limit)
    while demands and (spent := int(run["spent"])) < (until := min(start + most, int(run["gained"]) + enough)):
        if end < inf and budget.clock() >= end:
            break
        memory.call(kernel.IMPROVE, min(until, spent + stride), largest, patience // 3)
    memory.call(kernel.REVIEW)
    return bool(run["spent"] - run["gained"] >= min(patience, most // 2))
