"""Where a rejection is final, room on a link or in a switch is worth the later requests that it could take."""

from __future__ import annotations

import numpy as np

from chaincast.placement.policies.lookahead.kernel.settle import settle
from chaincast.placement.policies.lookahead.kernel.steps import reprice
from chaincast.placement.policies.lookahead.kernel.workspace import Workspace
from chaincast.placement.policies.lookahead.needs import Needs

CROWDED = 0.5  # nothing is charged until one of the kind is as full as this
PRICE = 0.1  # of a request's worth: for its share of one that is full
FEWEST = 20  # demands; with fewer, the search packs them better than a price does


def price_room(w: Workspace, needs: Needs) -> None:
    """Follow the worth of the present demands, in coarse steps, as every change costs a pass over the queues."""
    settings, worth = w.settings, PRICE * needs["worth"].sum() * (len(needs) >= FEWEST)
    kinds = {
        "arc_scarcity": (w.queues[: settings.first_switch], needs["rate"]),
        "switch_scarcity": (
            w.queues[settings.first_switch : settings.first_host],
            w.demands["memory"][needs["demand"]],
        ),
    }
    for name, (queues, amounts) in kinds.items():
        price = worth / amounts.sum() if np.count_nonzero(amounts) and (settings[name] or _is_crowded(queues)) else 0.0
        if abs(price - settings[name]) > 0.2 * settings[name]:
            settings[name] = price
            reprice(w)
            settle(w)


def is_scarce(w: Workspace) -> bool:
    return bool(w.settings.arc_scarcity or w.settings.switch_scarcity)


def thrifty_first(w: Workspace, backlog: list[int]) -> list[int]:
    """The admitted demands as they are, then the newcomers by the room that they take for their worth.

    A long stay takes as much more room as it earns, so it has no part in this.
    """
    rows = w.demands[backlog]
    size = np.zeros(len(rows))
    for amounts in (rows["rate"] * rows["work"], rows["memory"], rows["rate"] * bool(w.settings.arc_scarcity)):
        size += amounts / (amounts.sum() or 1.0)
    return [backlog[i] for i in np.argsort(size / rows["worth"] * (rows["homes"] == 0), kind="stable").tolist()]


def _is_crowded(queues: np.ndarray) -> bool:
    return bool(np.count_nonzero(queues["load"] > CROWDED * queues["capacity"]))
