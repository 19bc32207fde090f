"""Runs the kernel's search within a budget."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from math import inf

from placement.lookahead.board import Board
from placement.lookahead.kernel import entry as kernel
from placement.lookahead.needs import Needs

# In the kernel's units of work, of which it does about 70 million a second.
WORK = 1_000_000  # for a decision; it grows with the root of the number of demands
FIRST_WORK = 10_000_000  # likewise, when most demands are new
STRIDE = 1_000_000  # between two looks at the clock
UNBOUNDED = 1 << 60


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
    memory, run = board.memory, board.memory.run
    demands, pooled = int(memory.rules["active"]), memory.call(kernel.PREPARE, fresh)
    for first in range(0, pooled, 100):
        if budget.clock() < budget.limit:
            memory.call(kernel.PLACE, first, first + 100)
    for d in focus:
        memory["focus"][run["focus"] % len(memory["focus"])] = d
        run["focus"] += 1

    placing, stages = int(run["work"]), memory.length["stages"] / max(memory.length["demands"], 1)
    run["spent"] = run["work"] = 0
    is_first = 2 * pooled > demands and budget.share == 1
    patience = int(budget.share * (100 + 30 * min(pooled + len(focus), 100) + 2 * changed))
    if is_first:
        patience = int(2 * patience + 100 * stages * demands**0.75)
    iterations = enough = work = UNBOUNDED
    if budget.iterations is not None:
        iterations = int(budget.share * budget.iterations)
    elif budget.seconds == inf:
        enough = patience
        work = int(budget.share * (FIRST_WORK if is_first else WORK) * (1 + demands / 60) ** 0.5 + placing / 4)
    each = 300 + 5 * stages * (len(board.network.arcs) + len(board.network.hosts))
    largest = int(min(max(min(iterations, patience, work / each) // 6, 16), 400))
    end = min(budget.seconds, budget.limit)
    while demands and run["work"] < work and run["spent"] < (until := min(iterations, int(run["gained"]) + enough)):
        if end < inf and budget.clock() >= end:
            break
        memory.call(kernel.IMPROVE, until, min(work, int(run["work"]) + STRIDE), largest, patience // 4)
    memory.call(kernel.REVIEW)
    return bool(run["spent"] - run["gained"] >= min(patience, run["spent"] // 2))
