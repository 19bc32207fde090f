"""`lookahead`: minimises the scenario's own objective over the coming steps. See docs/reference/lookahead.md."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from math import inf
from typing import Any

import numpy as np

from chaincast.placement.model import Demand, Network, Rules
from chaincast.placement.model.features import BASIC, EMBEDDING, listed
from chaincast.placement.model.plan import Plan
from chaincast.placement.model.policy import NoPlan, Outlook, Policy, State, Unsupported
from chaincast.placement.planning.ledger.repair import drop_violators
from chaincast.placement.policies.lookahead.fixed import Admissions
from chaincast.placement.policies.lookahead.robustness import MOST_RAISES, is_fragile, is_worth_it, raised

SEARCH_SHARE = 0.5  # of the time limit; the rest is for writing and checking the plan


@dataclass
class Lookahead(Policy):
    """Large-neighbourhood search on the scenario's own objective, over the outlook's horizon."""

    supports = (
        BASIC
        | EMBEDDING
        | listed(
            "BRANCHES LOOPS OPEN_ENDS WORST_DEADLINES SYNC FIXED_SIZE MAX_CPU CORES BOOT SWITCH_MEMORY LINEAR_DELAY",
            "UTILISATION_DELAY LINK_QUEUEING DOWNTIME ROBUSTNESS",
        )
    )

    iterations: int | None = None  # tries to place a demand, per decision; None goes by the size of the change
    seconds: float | None = None  # search for this long instead; runs then do not repeat exactly
    payback: int | None = None  # steps in which a move has to pay for itself; None goes by the weights
    caution: float = 1.0  # multiplies the traffic's spread; 0 plans for the outlook's rates alone
    split: bool = True  # a demand may be split over several instances and paths
    _planner: Any = field(default=None, init=False, repr=False, compare=False)  # a Planner; its module imports Numba
    _admissions: Admissions = field(default_factory=Admissions, init=False, repr=False, compare=False)
    _raise: int = field(default=0, init=False, repr=False, compare=False)  # of Γ
    _scale: int = field(default=1, init=False, repr=False, compare=False)

    def check(self, network: Network, demands: Sequence[Demand], rules: Rules) -> None:
        """Also compiles the search, the first time after an install."""
        super().check(network, demands, rules)
        for name, least in {"iterations": 0, "seconds": 0, "payback": 1, "caution": 0}.items():
            if (value := getattr(self, name)) is not None and not least <= value < inf:
                raise Unsupported(f"its option {name} is {value:g}; it must be finite and at least {least}")
        if rules.fixed:
            return
        from chaincast.placement.policies.lookahead import planner  # noqa: F401  (Numba takes half a second to import)
        from chaincast.placement.policies.lookahead.kernel.compiler import compile_operations

        compile_operations(self._scale)

    def plan(self, state: State, outlook: Outlook) -> Plan:
        if state.rules.fixed:
            return self._admissions.plan(state, outlook)
        plan = self._search(raised(state, self._raise), outlook)
        if self._raise and len(plan.routes) < len(state.demands) and plan is not state.previous:
            self._raise, plan = 0, self._search(state, outlook)
        elif self.caution and not state.previous.routes:
            while self._raise < MOST_RAISES and state.clock() < state.time_limit / 4:
                if not is_fragile(plan, state, outlook):
                    break
                planner, safer = self._planner, self._search(raised(state, self._raise + 1), outlook)
                if not is_worth_it(safer, plan, state, outlook):
                    self._planner = planner
                    break
                self._raise, plan = self._raise + 1, safer
        return plan

    def _search(self, state: State, outlook: Outlook) -> Plan:
        from chaincast.placement.policies.lookahead.kernel.workspace import SCALES, Full
        from chaincast.placement.policies.lookahead.planner import Planner
        from chaincast.placement.policies.lookahead.search import Budget

        is_timed = self.seconds is not None and state.clock is not float  # `float` is a stopped clock
        seconds = state.clock() + (self.seconds or 0.0) if is_timed else inf
        budget = Budget(self.iterations, seconds, SEARCH_SHARE * state.time_limit, state.clock)
        while True:
            known = self._planner is not None and self._planner.follows(state)
            try:
                if not known:
                    self._planner = None  # its memory is given back first
                    self._planner = Planner(state, self.split, self.payback, self.caution, self._scale)
                with np.errstate(all="ignore"):  # interpreted, the kernel overflows and divides as it does compiled
                    plan = self._planner.plan(state, outlook, budget)
                break
            except Full:
                self._planner = None
                if not known:  # else the tables may be full of demands that have left
                    if self._scale == SCALES[-1]:
                        raise NoPlan("the search has no room in its tables for a problem of this size") from None
                    self._scale = SCALES[SCALES.index(self._scale) + 1]
        return plan if known and plan is state.previous else drop_violators(plan, state, outlook)
