"""How far the traffic may stray from the outlook: by the outlook's own tail, or else by the traffic's past."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy.sparse import csr_array

from chaincast.placement.evaluation.usage import Indices
from chaincast.placement.model import Floats
from chaincast.placement.model.outlook import Outlook, Tail
from chaincast.placement.policies.lookahead.kernel.formulas import TAIL

SPREADS_TO_UPPER = 1.25  # `Outlook.upper` is taken as the 90% quantile
RECENT, REMEMBERED = 12, 288  # steps: for the usual change, and for the largest rise
MOST_VALUES = 300_000  # with thousands of demands, fewer steps are read
CALIBRATION = 0.4  # the kernel's tail is heavy, and it adds up the spreads of a host's instances
BUSY = 0.98  # the quantile of past rates that counts as busy
LEVELS = np.array([0.5, 0.7, 0.8, 0.9, 0.95, 0.98, 0.99, 0.995, 0.998])


def past_rates(outlook: Outlook, steps: int) -> Floats:
    """[steps, demands], with NaN where unknown."""
    return outlook.recent(_affordable(outlook, steps))


def remembers(outlook: Outlook, steps: int) -> bool:
    return len(past_rates(outlook, steps)) >= _affordable(outlook, steps)


def _affordable(outlook: Outlook, steps: int) -> int:
    return min(steps, max(MOST_VALUES // max(len(outlook.rates), 1), RECENT))


def spreads_of(outlook: Outlook) -> Floats:
    """By demand, the spread that the search charges risk for."""
    return CALIBRATION * np.maximum(past_spreads(outlook), forecast_spreads(outlook))


def past_spreads(outlook: Outlook) -> Floats:
    """By demand, the spread of its change from one step to the next; 0 for a steady one.

    Bursts return. So the largest rise of the past n steps is taken to have a chance of 1 in n.
    """
    past = past_rates(outlook, REMEMBERED + 1)
    changes = past[1:] - past[:-1]
    if not np.count_nonzero(np.abs(changes) > 0):
        return np.zeros(past.shape[1])
    known = ~np.isnan(changes)
    changes = np.where(known, changes, 0.0)
    usual = 1.25 * np.abs(changes[-RECENT:]).sum(axis=0) / np.maximum(known[-RECENT:].sum(axis=0), 1)
    rarity = TAIL * ((0.5 * np.maximum(known.sum(axis=0), RECENT)) ** 0.25 - 1)
    spreads = np.maximum(usual, changes.max(axis=0, initial=0.0) / rarity)
    return np.where(spreads > 0.002 * outlook.expected[0], spreads, 0.0)


def forecast_spreads(outlook: Outlook) -> Floats:
    if outlook.upper is outlook.expected:
        return np.zeros(len(outlook.rates))
    return (outlook.upper - outlook.expected).mean(axis=0) / SPREADS_TO_UPPER


def busy_rates(outlook: Outlook, steps: int, columns: Indices, groups: Indices) -> Floats:
    """The highest expected rates of these demands, raised until each group's sum is a high one of its past."""
    past, coming = np.nan_to_num(past_rates(outlook, steps)[:, columns]), outlook.expected.max(axis=0)[columns]
    if not past.size:
        return coming
    members, means = csr_array((np.ones(len(groups)), (groups, np.arange(len(groups))))), past.mean(axis=0)
    missing = np.maximum(np.quantile(members @ past.T, BUSY, axis=1, method="higher") - members @ coming, 0.0)
    return coming + means * (missing / np.maximum(members @ means, 1e-30))[groups]


def tail_of(outlook: Outlook) -> Tail | None:
    """None if the future is known, or the past too short to tell. Otherwise a load may rise as it has before."""
    tail, past = outlook.tail, past_rates(outlook, 2 * REMEMBERED)
    if outlook.name == "oracle" or len(past) < 3:
        return tail
    past, levels = np.where(np.isnan(past), outlook.expected[0], past), tail.levels if tail else LEVELS

    def quantiles(weights: Any) -> Floats:
        loads, expected = weights @ past.T, weights @ outlook.expected.T
        found = tail.of(weights) if tail else expected[..., None] + _past_rises(loads, expected.shape[1])
        return capped(found, levels, expected, loads[:, -REMEMBERED:].max(axis=1))

    return Tail(levels, quantiles)


def capped(quantiles: Floats, levels: Floats, expected: Floats, peaks: Floats) -> Floats:
    """A burst does not come on top of a burst: no load goes far beyond both its recent peak and what is expected."""
    usual = np.maximum(quantiles[..., np.abs(levels - 0.8).argmin()] - expected, 0.0)
    return np.minimum(quantiles, (np.maximum(peaks[..., None], expected) + 4 * usual)[..., None])


def _past_rises(loads: Floats, horizon: int) -> Floats:
    margins = np.zeros((len(loads), horizon, len(LEVELS)))
    for row in range(horizon):
        lead = min(row + 1, loads.shape[1] - 2)
        rises = np.sort(loads[:, lead:] - loads[:, :-lead], axis=1)
        margins[:, row] = rises[:, (LEVELS * rises.shape[1]).astype(np.intp)]
    return np.maximum(margins, 0.0)
