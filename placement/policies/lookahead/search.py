"""Runs the kernel's search within a budget."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from math import inf
from typing import NamedTuple

import numpy as np

from chaincast.placement.policies.lookahead.exchange import exchange, reconsider
from chaincast.placement.policies.lookahead.kernel.changes import may_open, release, switch_instance
from chaincast.placement.policies.lookahead.kernel.compiler import as_python
from chaincast.placement.policies.lookahead.kernel.deadlines import answer_alarms, divide
from chaincast.placement.policies.lookahead.kernel.insertion import insert
from chaincast.placement.policies.lookahead.kernel.journal import keep, mark, undo
from chaincast.placement.policies.lookahead.kernel.records import INSTANCE
from chaincast.placement.policies.lookahead.kernel.repair import (
    add_to_backlog,
    add_to_focus,
    clear_backlog,
    repair,
    sort_backlog,
)
from chaincast.placement.policies.lookahead.kernel.search import improve
from chaincast.placement.policies.lookahead.kernel.settle import settle
from chaincast.placement.policies.lookahead.kernel.steps import commit, leave, reroute_sync, take_needs
from chaincast.placement.policies.lookahead.kernel.workspace import length
from chaincast.placement.policies.lookahead.needs import Needs
from chaincast.placement.policies.lookahead.problem import Problem
from chaincast.placement.policies.lookahead.scarcity import is_scarce, thrifty_first

# In the kernel's units of work, of which it does about 70 million a second.
WORK = 1_000_000  # for a decision; it grows with the root of the number of demands
FIRST_WORK = 10_000_000  # likewise, when most demands are new
STRIDE = 1_000_000  # between two looks at the clock
UNBOUNDED = float(1 << 60)


@dataclass(frozen=True)
class Budget:
    iterations: int | None = None  # None: by the size of the problem and of the change
    seconds: float = inf  # by `clock`, for improving
    limit: float = inf  # by `clock`, for anything
    clock: Callable[[], float] = float
    share: float = 1.0  # of the iterations
    stamina: float = 1.0  # multiplies the effort when most demands are new
    exchanges: bool = False  # `exchange` is tried too
    until_served: bool = False  # once every demand is served, there is nothing to gain


class Outcome(NamedTuple):
    settled: bool  # the gains had died down
    untried: list[int]  # demands that there was no time to place


def activate(problem: Problem, needs: Needs) -> int:
    """These demands take part from now on. Returns how many of them have other traffic than before."""
    w = problem.w
    w.active[: len(needs)] = needs
    problem.w.settings.active = len(needs)
    changed = take_needs(w)
    settle(w)
    return changed


def deactivate(problem: Problem, numbers: Iterable[int]) -> None:
    for d in numbers:
        leave(problem.w, d)
        settle(problem.w)


def put_in_force(problem: Problem) -> None:
    commit(problem.w)
    settle(problem.w)
    keep(problem.w)


def search(problem: Problem, changed: int, budget: Budget, fresh: bool = False, focus: Sequence[int] = ()) -> Outcome:
    """Mend the state, place the demands that are not served, and improve it."""
    w, run, demands = problem.w, problem.w.run, int(problem.w.settings.active)
    _mend(problem, fresh)
    backlog = w.backlog["index"][: run.backlog].tolist()
    if len(backlog) > 1 and is_scarce(w):
        backlog = thrifty_first(w, backlog)
    for i, d in enumerate(backlog):
        if i and not i % 100 and budget.clock() >= budget.limit:
            return Outcome(False, backlog[i:])
        insert(w, d, 0.0, w.demands[d].urgency, 1.0, False)
        add_to_focus(w, d)
        keep(w)
    for d in focus:
        add_to_focus(w, d)
    if exchanges := budget.exchanges and budget.iterations is None and budget.clock() < budget.limit / 2:
        exchange(w)

    placing, stages = int(run.work), length(w, "stages") / max(length(w, "demands"), 1)
    run.spent = run.work = 0
    if budget.until_served and not w.tally.unserved:
        return Outcome(True, [])
    patience = budget.share * (100 + 30 * min(len(backlog) + len(focus), 100) + 2 * changed)
    work = budget.share * WORK
    if 2 * len(backlog) > demands and budget.share == 1:
        patience = budget.stamina * (2 * patience + 200 * stages * demands**0.75)
        work = budget.stamina * FIRST_WORK
    work = work * (1 + demands / 60) ** 0.5 + placing / 4
    iterations = UNBOUNDED if budget.iterations is None else budget.share * budget.iterations
    by_size = budget.iterations is None and budget.seconds == inf
    each = 300 + 5 * stages * (len(problem.network.arcs) + len(problem.network.hosts))  # the work of an iteration
    largest = int(min(max((min(patience, work / each) if by_size else iterations) / 6, 16), 400))
    end, gain = min(budget.seconds, budget.limit), 0.0
    while demands and (end == inf or budget.clock() < end):
        until, most = iterations, UNBOUNDED
        if by_size:  # a search that has gained much is given more time, as there is likely more to gain
            bonus = budget.share * min(max(gain, 0.0) / problem.w.settings.unit, 8) * 300 / (200 + demands)
            until, most = run.gained + patience + 700 * bonus, work + WORK * bonus
        if run.spent >= int(until) or run.work >= int(most):
            break
        improve(w, int(until), int(min(most, run.work + STRIDE)), largest, int(patience / 4))
        gain -= w.tally.cost
    if exchanges and budget.clock() < budget.limit and exchange(w):
        return search(problem, changed, replace(budget, exchanges=False))
    if by_size and not w.run.rehearsing and budget.share < 1 and (users := reconsider(w)):
        return search(problem, changed, replace(budget, share=1.0), focus=users)
    _drop_unprofitable(problem)
    return Outcome(bool(run.spent - run.gained >= min(patience, run.spent // 2)), [])


def _mend(problem: Problem, divide_all: bool) -> None:
    """Make the state valid, and put whoever is not served in the backlog, the most valuable first."""
    w, run = problem.w, problem.w.run
    clear_backlog(w)
    run.focus = run.spent = run.work = run.gained = 0
    run.protected = -1
    if w.tally.broken:
        reroute_sync(w)
        settle(w)
    numbers = w.active["demand"][: problem.w.settings.active]
    served = w.demands["served"][numbers] == 1
    for d in numbers[~served].tolist():
        add_to_backlog(w, d)
    for d in numbers[served & (divide_all | (w.demands["late"][numbers] == 1))].tolist():
        as_python(divide)(w, d, False)
    as_python(repair)(w, len(numbers))
    sort_backlog(w, 0.0)
    keep(w)


def _drop_unprofitable(problem: Problem) -> None:
    """Refuse the newcomers that cost more in a step than they are worth."""
    w, numbers = problem.w, problem.w.active["demand"][: problem.w.settings.active]
    tally, demands = w.tally, w.demands
    new = (demands["served"][numbers] == 1) & (demands["homes"][numbers] == 0) & (demands["stages"][numbers] > 0)
    for d in numbers[new].tolist():
        demand = demands[d]
        point, limit = mark(w), tally.cost + demand.value - demand.worth - 20 * problem.w.settings.tie * demand.stages
        release(w, d)
        answer_alarms(w)
        if tally.broken or tally.cost > limit:
            undo(w, point)
        keep(w)


def linger(problem: Problem) -> None:
    """Keep an unused instance until it has cost as much as placing it again would, if it is in nobody's way."""
    w, queues = problem.w, problem.w.queues[: length(problem.w, "queues")]
    queues["idle"][queues["on"] == 1] = 0
    for q in np.flatnonzero((queues["kind"] == INSTANCE) & (queues["on"] == 0)).tolist():
        queue, tally = w.queues[q], w.tally
        function = w.functions[w.groups[queue.group].function]
        if function.placement > 0 and function.shared and function.sync == 0 and may_open(w, queue.group):
            point, before = mark(w), tally.cost
            switch_instance(w, q, 1)
            answer_alarms(w)
            queue.idle += 1
            if tally.broken or max(tally.cost - before, 0.002 * function.placement) * queue.idle > function.placement:
                undo(w, point)
            keep(w)
