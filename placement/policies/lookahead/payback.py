"""What a migration costs in the search, which compares single steps.

While traffic varies, a place that is not needed now may be needed again. So in an ordinary step, leaving one has to pay
at once, and for the way back too. A *review* plans for the traffic of the busy steps instead, and there a move has long
to pay back, unless its place was taken lately. There is none until enough steps have been seen to know the busy ones.
"""

from __future__ import annotations

from collections import Counter
from dataclasses import replace
from math import ceil, inf

import numpy as np

from chaincast.placement.model.outlook import Outlook
from chaincast.placement.model.policy import State
from chaincast.placement.policies.lookahead.kernel.journal import mark, undo
from chaincast.placement.policies.lookahead.kernel.workspace import length
from chaincast.placement.policies.lookahead.needs import LONGEST_LIFE, Needs, neighbourhoods, with_rates
from chaincast.placement.policies.lookahead.problem import Problem
from chaincast.placement.policies.lookahead.scarcity import is_scarce
from chaincast.placement.policies.lookahead.search import Budget, activate, search
from chaincast.placement.policies.lookahead.uncertainty import busy_rates, remembers

PAYBACK = 12  # steps, at least
# These are in multiples of the steps in which an instance costs as much as a migration.
USUAL_PAYBACK = 0.4
LONG_PAYBACK = 2  # once the traffic is steady, or has fallen
NEW = 1.5  # how long a place counts as lately taken
BACK_OFF, MOST_BACK_OFFS = 2.0, 3  # it counts so many times as long, for each time that it was left and taken again
MEMORY = 20  # how far back the busy steps are looked for; a week of 5-minute steps, so a Monday remembers Friday
REVIEW_PERIOD = 0.5
FALLEN = 0.7  # of the busy traffic
DAY = 86_400.0
LONGEST_MEMORY = 2016  # steps
OPENING = 8.0  # in migrations, while traffic varies: or a new replica would always be cheaper than a move, and pile up
MOST_STAMINA = 16
STAMINA_STEPS = 3  # a first plan gets the usual effort for every so many steps that it will stand
STAMINA_DEMANDS = 150  # beyond these, it gets less
UNWEIGHTED = 20  # the price of a migration without a weight, in `Settings.tie`
SCARCE = 1000  # the same while room has a price, as nearly every departure then makes some move pay a little


class Payback:
    def __init__(self, problem: Problem, steps: int | None, cautious: bool) -> None:
        self._problem, self._steps, self._cautious = problem, steps, cautious
        self._ratio = problem.rules.objective.migrations / problem.prices.rent
        self._memory = min(int(MEMORY * max(self._ratio, 1)), LONGEST_MEMORY)  # steps
        self._reviewed = -inf  # the step
        self._since: dict[tuple[int, int], float] = {}  # by key and host: the first review that saw the place
        self._left = Counter[tuple[int, int]]()  # how often a review has left the place
        self._wanted = self._varies = False  # wanted: a move would be cheaper after a review
        self._usual = self._late = 0.0  # a migration's price per step in a review
        self._busiest = 0.0  # Mb/s in all, in the reviews since the traffic last fell

    def set_prices(self, state: State, outlook: Outlook, varies: bool) -> None:
        settings, weight = self._problem.w.settings, state.rules.objective.migrations
        left, horizon = _steps_left(state), len(outlook.expected)
        varies &= left > 1  # after the last step, no place is needed again
        short = min(max(self._steps or PAYBACK, horizon), left)
        long = short if self._steps else min(max(short, LONG_PAYBACK * self._ratio), LONGEST_LIFE, left)
        least = (SCARCE if is_scarce(self._problem.w) else UNWEIGHTED) * settings.tie
        usual = min(max(short, USUAL_PAYBACK * self._ratio), long)
        self._usual, self._late = max(weight / usual, least), max(weight / long, least)
        settings.once, settings.relief = 1 / short, 1.0
        settings.migration = max(2 * weight * varies, weight / short, least)
        settings.opening = OPENING * weight / max(short, PAYBACK) if varies and state.previous.routes else 0.0
        self._wanted, self._varies = self._late < settings.migration, varies

    def stamina(self, state: State) -> float:
        """The effort for a first plan. Its detours stay for as long as a migration takes to pay, so it grows with that.

        With many demands it shrinks again, as the search is long already.
        """
        stands = min(self._ratio, _steps_left(state))
        affordable = STAMINA_DEMANDS / max(len(state.demands), STAMINA_DEMANDS)
        return max(min(stands / STAMINA_STEPS, MOST_STAMINA) * affordable, 1.0)

    def is_due(self, state: State, outlook: Outlook) -> bool:
        period = max(REVIEW_PERIOD * min(self._ratio, LONGEST_LIFE), len(state.demands) / 200, 1)
        if not self._wanted or state.step < self._reviewed + period:
            return False
        if not self._varies:
            return bool(state.previous.routes)
        return remembers(outlook, min(self._memory, ceil(DAY / state.rules.step_seconds)))

    def review(self, state: State, outlook: Outlook, needs: Needs, columns: np.ndarray, budget: Budget) -> bool:
        """Search at the busy traffic. If that does not fit, the search is taken back, and the answer is False."""
        problem, w, self._reviewed = self._problem, self._problem.w, state.step
        settings, spots = w.settings, w.spots[: length(w, "spots")]
        first, places = state.step if self._since else -inf, _places(spots)
        self._since = {place: self._since.get(place, first) for place in _places(spots[spots["former"] != 0])}
        ages = state.step - np.array([self._since.get(place, state.step) for place in places])
        patience = (
            NEW * self._ratio * BACK_OFF ** np.array([min(self._left[place], MOST_BACK_OFFS) for place in places])
        )
        spots["spare"] = (ages >= patience) | (not self._varies)

        busy, unseen = needs, _steps_left(state) - len(outlook.expected)
        if self._varies and self._cautious and unseen > 1:  # else the outlook tells nearly all that is to come
            rates = busy_rates(outlook, self._memory, columns, neighbourhoods(problem, needs))
            busy = with_rates(needs, rates, outlook.expected[0, columns])
        fallen = (total := float(busy["rate"].sum())) < FALLEN * self._busiest or not self._varies
        self._busiest = total if fallen else max(total, self._busiest)
        served, ordinary = w.demands["served"][needs["demand"]] == 1, settings.migration
        settings.relief = (self._late if fallen else self._usual) / ordinary
        w.run.rehearsing, point = served.any(), mark(w)
        search(problem, activate(problem, busy), replace(budget, exchanges=True), not served.any())
        if not (fits := busy is needs or bool(w.demands["served"][needs["demand"]].all())) and served.any():
            undo(w, point)
        w.run.rehearsing = w.run.journal = 0
        settings.relief = 1.0
        activate(problem, needs)
        spots = w.spots[: length(w, "spots")]
        for place in _places(spots[(spots["former"] != 0) & (spots["users"] == 0)]):
            self._since.pop(place, None)
            self._left[place] += 1
        return fits


def _steps_left(state: State) -> float:
    return max(state.pace.steps - state.step, 1)


def _places(spots: np.ndarray) -> list[tuple[int, int]]:
    return list(zip(spots["key"].tolist(), spots["host"].tolist(), strict=True))
