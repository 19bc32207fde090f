"""What the outlook and the objective say about each demand: its rates, their spread, and what serving it is worth."""

from __future__ import annotations

from collections.abc import Sequence
from math import inf
from typing import Any

import numpy as np
from numpy.typing import NDArray

from chaincast.placement.evaluation import OVERLOAD_DELAY
from chaincast.placement.evaluation.packing import table
from chaincast.placement.model import Floats
from chaincast.placement.model.policy import State
from chaincast.placement.policies.lookahead.kernel.records import Need
from chaincast.placement.policies.lookahead.kernel.rows import dtype_of
from chaincast.placement.policies.lookahead.problem import Member, Problem

Needs = NDArray[Any]
"""Records of `kernel.records.Need`."""

UNKNOWN_LIFE, LONGEST_LIFE = 100, 1000  # steps
SPREADS_LOST = 2.5  # in an overload, on average
FEW_DEMANDS = 300  # beyond these, the tie-break for shorter routes shrinks, so that its sum stays small
PROMISE = 30  # dropping an admitted demand is this many times worse than refusing the most valuable one


class Roster:
    """Some demands of the problem, with the numbers that do not change."""

    def __init__(self, members: Sequence[Member], step_seconds: float) -> None:
        self.members = members
        numbers, self.revenue, arrival, departure, start = table([member.packed for member in members], 5)
        self.numbers, self.start_steps = numbers.astype(np.intp), start.astype(np.intp)
        self.first = np.ceil(arrival / step_seconds - 1e-9)
        self.end = np.maximum(self.first + 1, np.ceil(departure / step_seconds - 1e-9))


def needs_of(problem: Problem, roster: Roster, state: State, rates: Floats, deviations: Floats, among: int) -> Needs:
    """For traffic that is certain, and demands that nothing has been promised to."""
    weights, prices, settings = state.rules.objective, problem.prices, problem.w.settings
    needs = np.zeros(len(rates), dtype_of(Need))
    earned = weights.lost_revenue * roster.revenue * rates * state.rules.step_seconds
    life = np.minimum(np.where(roster.end < inf, roster.end, state.step + UNKNOWN_LIFE), state.pace.steps)
    life = np.minimum(np.maximum(life - np.maximum(roster.first, state.step), 1), LONGEST_LIFE)
    delay = weights.delay * 1e3 / max(among, 1)
    needs["demand"], needs["rate"] = roster.numbers, rates
    needs["deviation"] = deviations if state.rules.gamma else 0.0
    needs["weight"] = delay + settings.tie / problem.hop_delay * min(1, FEW_DEMANDS / max(among, 1))
    needs["worth"] = np.maximum(weights.rejections + earned + prices.loss * rates, 100 * settings.tie)
    if weights.migrations > needs["worth"].min(initial=inf):  # a life must then repay the whole of a migration
        life = np.maximum(life * min(settings.migration / weights.migrations, 1), 1)
    needs["value"] = needs["worth"] * life
    needs["stake"] = weights.deadline_misses + 0.1 * earned + OVERLOAD_DELAY * delay
    return needs


def add_uncertainty(problem: Problem, needs: Needs, peaks: Floats, spreads: Floats) -> None:
    """The highest rates that are expected, and the spread around them.

    The kernel adds up the stakes of all who would meet in an overload, once for each stage. So a demand stakes only
    its part of the spread that it shares with the others on its first instance.
    """
    w, variances = problem.w, spreads**2
    lost = variances
    if np.count_nonzero(variances):
        groups = w.stages["group"][w.demands["first_stage"][needs["demand"]]]
        others = (np.bincount(groups, variances)[groups] - variances) / np.maximum(w.groups["instances"][groups], 1)
        lost = SPREADS_LOST * variances / np.sqrt(np.maximum(variances + others, 1e-300))
    needs["rise"], needs["spread"] = peaks - needs["rate"], spreads
    needs["stake"] = (needs["stake"] + problem.prices.loss * lost) / np.maximum(w.demands["stages"][needs["demand"]], 1)


def neighbourhoods(problem: Problem, needs: Needs) -> NDArray[np.intp]:
    """The same number for demands that enter at one node and may share their first instance."""
    w, numbers = problem.w, needs["demand"]
    groups = w.stages["group"][w.demands["first_stage"][numbers]]
    return np.unique(groups * (w.settings.nodes + 1) + w.demands["ingress"][numbers], return_inverse=True)[1]


def with_rates(needs: Needs, rates: Floats, expected: Floats) -> Needs:
    """For these rates where they are higher than the `expected` ones, with the same share of headroom."""
    higher, peaks = needs.copy(), needs["rate"] + needs["rise"]
    headroom = np.divide(needs["rate"], expected, out=np.ones(len(rates)), where=expected > 0)
    higher["rate"] = np.maximum(needs["rate"], rates * np.minimum(headroom, np.median(headroom) if len(rates) else 1))
    higher["rise"] = np.maximum(peaks, rates) - higher["rate"]
    return higher


def promise(problem: Problem, needs: Needs, admitted: NDArray[np.bool_]) -> None:
    """Make the admitted demands worth more than any newcomer."""
    most = max(float(needs["value"].max(initial=0.0)), 100 * float(problem.w.settings.unit))
    needs["value"] += PROMISE * most * admitted
