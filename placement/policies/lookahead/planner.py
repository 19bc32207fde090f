"""One network's planning from step to step: follow the demands, search, look ahead, and write the plan."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from math import inf

import numpy as np

from chaincast.placement.model import Demand
from chaincast.placement.model.plan import Plan
from chaincast.placement.model.policy import Outlook, State
from chaincast.placement.policies.lookahead.foresight import Foresight, Rehearsal, steps_to_boot, steps_to_play
from chaincast.placement.policies.lookahead.kernel.search import score
from chaincast.placement.policies.lookahead.kernel.steps import size_instances
from chaincast.placement.policies.lookahead.kernel.workspace import length
from chaincast.placement.policies.lookahead.layouts import Layout, recall
from chaincast.placement.policies.lookahead.needs import (
    FEW_DEMANDS,
    Needs,
    Roster,
    add_uncertainty,
    needs_of,
    promise,
    with_rates,
)
from chaincast.placement.policies.lookahead.payback import Payback
from chaincast.placement.policies.lookahead.plans import Plans
from chaincast.placement.policies.lookahead.pool_sizes import pooling_of
from chaincast.placement.policies.lookahead.pools import Pools
from chaincast.placement.policies.lookahead.problem import Member, Problem
from chaincast.placement.policies.lookahead.scarcity import price_room
from chaincast.placement.policies.lookahead.search import (
    Budget,
    Outcome,
    activate,
    deactivate,
    linger,
    put_in_force,
    search,
)
from chaincast.placement.policies.lookahead.uncertainty import spreads_of

NO_ROOM = "no hosts and paths have room for it within its deadline, or it would cost more than it is worth"
KEPT_FOR_BOOKINGS = "its room is kept for booked demands that are worth more"
END_IS_DOWN = "its ingress or egress is down"
CHURN, VARYING_CHURN = 0.05, 0.01  # the price of changing a route: in ties; in rents, while traffic varies
LONE_BALANCE = 1e-3  # in ties, where even loads keep no room for anybody
THOROUGH_DEMANDS = 30  # so few always get a full search
EFFORT, LEAST_EFFORT = 3.0, 0.1  # shares of a full search: per share of the traffic that has changed; at least
MOST_REPEATS = 3  # of a search that is still gaining, while nothing changes


class Planner:
    """It starts from any plan, and goes on for as long as its own plans are the ones in force."""

    def __init__(self, state: State, split: bool, payback: int | None, caution: float, scale: int) -> None:
        pooling = pooling_of(state.network, (*state.demands, *state.booked), state.rules) if split else {}
        self.problem = problem = Problem(state.network, state.rules, pooling, scale)
        settings, crowded = problem.w.settings, len(state.demands) > FEW_DEMANDS or not state.pace.retry_rejected
        settings.split, settings.balance = split, settings.tie * (1.0 if crowded else LONE_BALANCE)
        settings.admission = not state.pace.retry_rejected and not settings.shaped
        self._plans, self._caution = Plans(problem), caution
        self._payback = Payback(problem, payback, cautious=caution > 0)
        self._pools = Pools(pooling, problem.prices) if pooling else None
        weighted = {name for name, weight in vars(state.rules.objective).items() if weight}
        self._only_rejections = weighted == {"rejections"} and not state.pace.retry_rejected
        self._last: Plan | None = None
        self._demands: Sequence[Demand] | None = None
        self._present = self._booked = Roster((), 1.0)
        self._columns = np.zeros(0, dtype=np.intp)
        self._needs: Needs | None = None
        self._restless, self._repeats = True, 0
        self._layouts: dict[int, Layout] = {}

    def follows(self, state: State) -> bool:
        """True if the state is what its last plan has led to."""
        last, problem = self._last, self.problem
        if last is None or state.network is not problem.network or state.rules != problem.rules:
            return False
        previous = self._pools.gathered(state.previous) if self._pools else state.previous
        if previous is last and state.demands is self._demands:
            return True
        members, routes = problem.members, last.routes
        return (
            not problem.is_worn(len(state.demands) + len(state.booked))
            and all(
                previous.routes.get(d.name) is (route := routes.get(d.name))
                and (route is None or members[d.name].demand is d)
                for d in state.demands
            )
            and all(last.by_id.get(instance.id) is instance for instance in previous.instances)
        )

    def plan(self, state: State, outlook: Outlook, budget: Budget) -> Plan:
        if not self._pools:
            return self._plan(state, outlook, budget)
        plan = self._plan(replace(state, previous=self._pools.gathered(state.previous)), outlook, budget)
        return self._pools.spread(plan, state, outlook, self._caution)

    def _plan(self, state: State, outlook: Outlook, budget: Budget) -> Plan:
        problem, w, fresh = self.problem, self.problem.w, self._last is None
        same = state.demands is self._demands and state.previous is self._last
        self._last = None  # until this decision is through
        self._follow_demands(state)
        present, columns = self._present, self._columns
        needs = self._needs_now(state, outlook)
        steady = same and self._is_steady(needs)
        if steady and self._is_quiet(state, outlook):
            self._last = state.previous
            return state.previous

        w.run.random = int(state.random().integers(1 << 62))
        w.specs["usable"][: len(state.network.hosts)] = steps_to_boot(state)[0] == 0
        changed = activate(problem, needs)
        if fresh:
            self._plans.read(state, present.members)
        promise(problem, needs, w.demands["homes"][present.numbers] != 0)
        activate(problem, needs)
        if not state.pace.retry_rejected:
            price_room(w, needs)
        recall(w, self._layouts)
        movers = [d for d in self._layouts if w.demands["present"][d]]
        effort = 1.0 if fresh or budget.iterations is not None else self._effort(needs)
        if fresh and not state.previous.routes:
            budget = replace(budget, stamina=self._payback.stamina(state))
        content = self._only_rejections and not fresh and budget.iterations is None and budget.seconds == inf
        allowed = replace(budget, share=effort, exchanges=fresh, until_served=content)
        if self._payback.is_due(state, outlook) and self._payback.review(state, outlook, needs, columns, budget):
            allowed = replace(budget, iterations=0, seconds=inf)
        outcome = self._search(outlook, needs, changed, allowed, fresh, movers)
        iterations = int(w.run.spent)
        ahead = Rehearsal(
            problem, state, outlook, present, needs, columns, self._booked, budget, self._layouts
        ).foresee()
        ahead.waiting.update(outcome.untried)
        plan = self._write(state, ahead, iterations)
        put_in_force(problem)
        queues = w.queues[: length(w, "queues")]
        idle = (queues["idle"] * queues["on"]).any()
        self._repeats = self._repeats + 1 if steady else 0
        unsettled = not outcome.settled and self._repeats < MOST_REPEATS
        self._restless = unsettled or bool(plan.warm or plan.waiting or ahead.refused or idle)
        self._needs, self._layouts, self._last = needs, ahead.layouts, plan
        return plan

    def _follow_demands(self, state: State) -> None:
        problem, seconds = self.problem, state.rules.step_seconds
        members = problem.members
        booked = [demand for demand in state.booked if problem.can_enter(demand) and demand.name not in state.column]
        if state.demands is not self._demands:
            staying, known = set(map(id, state.demands)), {id(member.demand) for member in self._present.members}
            for member in [member for member in self._present.members if id(member.demand) not in staying]:
                deactivate(problem, [member.number])
                self._plans.routes.pop(member.demand.name, None)
                del members[member.demand.name]
            new = [d for d in state.demands if id(d) not in known and problem.can_enter(d) and not problem.knows(d)]
            problem.add(new, len(state.demands))
            inside = [i for i, d in enumerate(state.demands) if id(d) in known or problem.knows(d)]
            self._present = Roster([members[state.demands[i].name] for i in inside], seconds)
            self._columns, self._demands = np.array(inside, dtype=np.intp), state.demands
        if booked or self._booked.members:
            problem.add([demand for demand in booked if not problem.knows(demand)], len(booked))
            self._booked = Roster([members[demand.name] for demand in booked], seconds)

    def _needs_now(self, state: State, outlook: Outlook) -> Needs:
        """Also sets the prices that depend on whether the traffic varies."""
        problem, columns, settings = self.problem, self._columns, self.problem.w.settings
        spreads = spreads_of(outlook)[columns]
        self._payback.set_prices(state, outlook, varies := bool(np.count_nonzero(spreads)))
        settings.churn = max(CHURN * settings.tie, VARYING_CHURN * problem.prices.least * varies)
        rates, deviations = outlook.rates[columns], outlook.deviations[columns]
        needs = needs_of(problem, self._present, state, rates, deviations, len(columns))
        if self._caution:
            peaks = outlook.expected.max(axis=0)[columns]
            add_uncertainty(problem, needs, peaks, spreads * self._caution * (outlook.name != "oracle"))
        return needs

    def _search(
        self, outlook: Outlook, needs: Needs, changed: int, budget: Budget, fresh: bool, focus: list[int]
    ) -> Outcome:
        """Where instances take time to start, it is for the traffic until they could serve, as far as that fits."""
        problem, present = self.problem, self._present
        if not np.count_nonzero(present.start_steps):
            return search(problem, changed, budget, fresh, focus)
        expected = outlook.expected[:, self._columns]
        rows = np.minimum(present.start_steps, len(expected) - 1)
        coming = with_rates(needs, np.maximum.accumulate(expected)[rows, np.arange(len(rows))], expected[0])
        outcome = search(problem, max(changed, activate(problem, coming)), budget, fresh, focus)
        unserved = not problem.w.demands["served"][present.numbers].all()
        changed = activate(problem, needs)
        return (
            search(problem, changed, budget if unserved else replace(budget, iterations=0, seconds=inf))
            if changed
            else outcome
        )

    def _effort(self, needs: Needs) -> float:
        """The share of a full search that this step gets: more for few demands, and for much change."""
        old, rates = self._needs, np.zeros(length(self.problem.w, "demands"))
        if old is None or len(needs) <= THOROUGH_DEMANDS:
            return 1.0
        rates[old["demand"]] = old["rate"]
        change = np.abs(needs["rate"] - rates[needs["demand"]]).sum() / (needs["rate"].sum() or 1.0)
        return float(min(max(EFFORT * change, THOROUGH_DEMANDS / len(needs), LEAST_EFFORT), 1.0))

    def _is_steady(self, needs: Needs) -> bool:
        """The traffic is that of the last search, and about as uncertain."""
        old = self._needs
        if old is None or any((needs[name] != old[name]).any() for name in ("rate", "deviation", "rise")):
            return False
        return bool((np.abs(needs["spread"] - old["spread"]) <= 0.25 * old["spread"]).all())

    def _is_quiet(self, state: State, outlook: Outlook) -> bool:
        """The last search had nothing more to gain, and no arrival or departure is about to need a host."""
        if self._restless or self._payback.is_due(state, outlook):
            return False
        if not steps_to_boot(state)[1].any():
            return True
        reach = state.step + max(steps_to_play(state, self._booked, 0), default=0)
        return not (self._booked.first <= reach).any() and not (self._present.end <= reach).any()

    def _write(self, state: State, ahead: Foresight, iterations: int) -> Plan:
        plans, present, previous = self._plans, self._present, state.previous
        score(self.problem.w, 300)
        linger(self.problem)
        size_instances(self.problem.w)
        instances = plans.instances()
        plans.update_routes(present.members, present.numbers)
        rejected, waiting = {}, set()
        if len(plans.routes) < len(state.demands):
            for name in (name for name in state.column if name not in plans.routes):
                member: Member | None = self.problem.members.get(name)
                if member is not None and member.number in ahead.waiting:
                    waiting.add(name)
                else:
                    reason = KEPT_FOR_BOOKINGS if member and member.number in ahead.refused else NO_ROOM
                    rejected[name] = reason if member else END_IS_DOWN
        warm = frozenset(state.network.hosts[h].name for h in ahead.warm)
        parts = instances, dict(plans.routes), rejected, frozenset(waiting), plans.sync(), warm, plans.reserve()
        before = (
            getattr(previous, name)
            for name in ("instances", "routes", "rejected", "waiting", "sync", "warm", "reserve")
        )
        if parts == tuple(before):
            plans.routes = dict(previous.routes)
            return previous
        return Plan(*parts, notes={"iterations": iterations})
