"""One call of the policy, held to its time limit, and the check of what it returns."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from math import inf
from time import perf_counter

from chaincast.controller.time_limit import Overrun, StillBusy, TimedCalls, raised
from chaincast.placement.evaluation import check
from chaincast.placement.model.plan import Plan
from chaincast.placement.model.policy import NoPlan, Outlook, State, amended

Planner = Callable[[State, Outlook], Plan]

NO_PLAN = "there is no plan: "
"""Starts the refusal when the policy says so itself, which is no fault of the policy."""


@dataclass(frozen=True)
class Decision:
    plan: Plan | None  # valid, or None
    seconds: float
    refusal: str = ""  # why there is no plan


class Decider:
    """Whatever the policy does (raise, hang, return nonsense), `decide` returns in time."""

    def __init__(self, time_limit: float) -> None:
        self._limit, self._calls = time_limit, TimedCalls("policy")

    def decide(self, planner: Planner, state: State, outlook: Outlook, punctual: bool = False) -> Decision:
        """A `punctual` planner is trusted to keep to the limit, and is called on this thread."""
        start = perf_counter()
        state = amended(state, time_limit=self._limit, clock=lambda: perf_counter() - start)
        try:
            return self._calls.call(planner, partial(_ask, planner, state, outlook), inf if punctual else self._limit)
        except StillBusy:
            return Decision(None, 0.0, "the policy is still busy with a decision that ran out of time")
        except Overrun:
            return Decision(None, state.clock(), f"the policy took longer than its limit of {self._limit:g} s")


def _ask(planner: Planner, state: State, outlook: Outlook) -> Decision:
    try:
        plan = planner(state, outlook)
    except NoPlan as error:
        return Decision(None, state.clock(), NO_PLAN + str(error))
    except (Exception, SystemExit) as error:
        return Decision(None, state.clock(), f"the policy {raised(error)}")
    seconds = state.clock()
    if not isinstance(plan, Plan):
        return Decision(None, seconds, f"the policy returned {type(plan).__name__}, not a Plan")
    try:
        violations = check(plan, state, outlook)
    except Exception as error:
        return Decision(None, seconds, f"the plan is malformed ({type(error).__name__}: {error})")
    if violations:
        more = f" (and {len(violations) - 1} more)" if len(violations) > 1 else ""
        return Decision(None, seconds, f"the plan is invalid: {violations[0]}{more}")
    return Decision(plan, seconds)
