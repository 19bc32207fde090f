"""Plays the coming steps through with the same search, to learn what must be done now: boot a host, or keep room."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from math import inf

import numpy as np
from numpy.typing import NDArray

from chaincast.placement.model import Floats, Network
from chaincast.placement.model.policy import Outlook, State
from chaincast.placement.model.tables import Tables
from chaincast.placement.policies.lookahead.kernel.journal import mark, undo
from chaincast.placement.policies.lookahead.layouts import Layout, layouts_of, recall
from chaincast.placement.policies.lookahead.needs import PROMISE, Needs, Roster, needs_of
from chaincast.placement.policies.lookahead.problem import Problem
from chaincast.placement.policies.lookahead.search import Budget, activate, deactivate, put_in_force, search

MOST_STEPS = 5  # that are played through for boots, and again for bookings
MOST_REFUSALS = 4  # that are tried in one decision


@dataclass
class Foresight:
    warm: set[int] = field(default_factory=set)  # hosts that must be on from now
    waiting: set[int] = field(default_factory=set)  # demands that will be served once hosts have booted
    refused: set[int] = field(default_factory=set)  # newcomers that would keep more valuable bookings out
    layouts: dict[int, Layout] = field(default_factory=dict)  # of the demands that will go to hosts that are booting
    earned: float = 0.0  # the value of the demands that are served to the end
    crowded: bool = False  # a booking finds no room


def boot_times(network: Network) -> Floats:
    return np.array([host.boot_time for host in network.hosts], dtype=float)


def steps_to_boot(state: State) -> tuple[Floats, Floats]:
    """By host: the steps until it could serve, and the steps that it takes to boot from cold."""
    network, seconds = state.network, state.rules.step_seconds
    cold = np.ceil(network.derived(boot_times) / seconds - 1e-9)
    left = cold * (state.ready_in is not None)
    if state.ready_in and cold.any():
        hosts = [network.host_index[name] for name in state.ready_in]
        left[hosts] = np.ceil(np.array(list(state.ready_in.values())) / seconds)
    return left, cold


def steps_to_play(state: State, booked: Roster, newcomers_until: float) -> list[int]:
    """Those, counted from now, at which a host that starts now is ready, or a booking arrives that is affected."""
    left, cold = steps_to_boot(state)
    reach = cold.max(initial=0) + state.pace.period - 1 if cold.any() else 0
    arrivals = np.unique(booked.first - state.step)
    soon = {*np.maximum(left[cold > 0], 1).tolist(), *arrivals[arrivals <= reach].tolist()}
    soon = {*sorted(soon)[: MOST_STEPS - 1], max(soon)} if soon else soon
    later = arrivals[(arrivals > reach) & (arrivals < newcomers_until - state.step)][:MOST_STEPS].tolist()
    return sorted(int(ahead) for ahead in {*soon, *later} if state.step + ahead < state.pace.steps)


@dataclass
class Rehearsal:
    """The kernel holds this step's plan. `columns` are those of `present` in the outlook."""

    problem: Problem
    state: State
    outlook: Outlook
    present: Roster
    needs: Needs
    columns: NDArray[np.intp]
    booked: Roster
    budget: Budget
    layouts: Mapping[int, Layout]  # from the last rehearsal

    def foresee(self) -> Foresight:
        """If bookings find no room, newcomers are refused for as long as that earns more. The kernel then has it."""
        if not self.booked.members and not self.state.network.derived(Tables).boots:
            return Foresight()
        numbers, demands = self.present.numbers, self.problem.w.demands
        admitted = demands["homes"][numbers] != 0
        kept = np.ones(len(numbers), dtype=bool)
        hopeful = ~admitted & (demands["served"][numbers] == 1)
        steps = steps_to_play(self.state, self.booked, self.present.end[hopeful].max(initial=-inf))
        if not steps:
            return Foresight()
        best, tried = self._play(steps, admitted, kept), admitted.copy()
        for _ in range(MOST_REFUSALS):
            newcomers = np.flatnonzero(~tried & (demands["served"][numbers] == 1))
            if not best.crowded or not len(newcomers):
                break
            i = newcomers[np.argmin(self.needs["worth"][newcomers])]
            tried[i], kept[i] = True, False
            other = self._play(steps, admitted, kept, numbers[i])
            if other.earned > best.earned * (1 + 1e-9):
                best = other
                self._refuse(numbers[i], kept)
            else:
                kept[i] = True
        best.refused = set(numbers[~kept].tolist())
        activate(self.problem, self.needs[kept])
        return best

    def _refuse(self, number: int, kept: NDArray[np.bool_]) -> None:
        deactivate(self.problem, [int(number)])
        search(self.problem, activate(self.problem, self.needs[kept]), replace(self.budget, share=0.5))

    def _play(
        self, steps: list[int], admitted: NDArray[np.bool_], kept: NDArray[np.bool_], refused: int | None = None
    ) -> Foresight:
        """Play the steps, after refusing a demand if one is given, and take it all back."""
        w, run = self.problem.w, self.problem.w.run
        specs = w.specs[: len(self.state.network.hosts)]
        saved, seed = specs.copy(), run.random
        run.rehearsing = 1
        point = mark(w)
        if refused is not None:
            self._refuse(refused, kept)
        found = self._follow(steps, admitted, kept)
        undo(w, point)
        run.rehearsing = run.journal = 0
        specs[:], run.random = saved, seed
        return found

    def _follow(self, steps: list[int], admitted: NDArray[np.bool_], here: NDArray[np.bool_]) -> Foresight:
        problem, state, present, booked, found = self.problem, self.state, self.present, self.booked, Foresight()
        w, hosts = problem.w, len(state.network.hosts)
        demands, specs, instances = w.demands, w.specs[:hosts], w.hosts["instances"]
        declared = Outlook.declared([member.demand for member in booked.members])
        coming = needs_of(problem, booked, state, declared.rates, declared.deviations, len(self.needs))
        served, needs = demands["served"][present.numbers] == 1, self.needs.copy()
        needs["value"] += served * PROMISE * coming["value"].max(initial=0.0)
        lasting, honoured = served.copy(), np.zeros(len(coming), dtype=bool)
        there, (left, cold) = np.zeros(len(coming), dtype=bool), steps_to_boot(state)
        on, kinds = instances[:hosts] > 0, specs["kind"].copy()
        for ahead in steps:
            put_in_force(problem)
            step, row = state.step + ahead, min(ahead, len(self.outlook.upper) - 1)
            stays, arrived = here & (present.end > step), (booked.first <= step) & (booked.end > step)
            if not state.pace.retry_rejected:  # who found no room is gone
                arrived &= honoured | (booked.first > state.step + max([0, *(s for s in steps if s < ahead)]))
                stays &= served | (ahead <= cold.max(initial=0))
            deactivate(problem, present.numbers[here & ~stays].tolist() + booked.numbers[there & ~arrived].tolist())
            here, there = stays, arrived
            growth = self.outlook.upper[row, self.columns] - self.outlook.expected[0, self.columns]
            needs["rate"] = self.needs["rate"] + np.maximum(growth, 0.0)
            must_start = ~on & (cold > 0) & (cold > ahead - state.pace.period)
            wake = specs["on_price"] * min(ahead, cold.max(initial=0)) * problem.w.settings.once
            specs["usable"], specs["kind"] = left <= ahead, 2 * kinds + must_start
            specs["wake"] = np.where(must_start & (instances[:hosts] == 0), wake, 0.0)
            changed = activate(problem, np.concatenate([needs[here], coming[there]]))
            recall(w, self.layouts)
            search(problem, changed, replace(self.budget, share=0.5 if must_start.any() else 0.1))

            used, later = instances[:hosts] > 0, here & (demands["served"][present.numbers] == 1)
            found.warm.update(np.flatnonzero(used & must_start).tolist())
            if (used & (left > 0)).any():
                numbers = np.concatenate([present.numbers[here], booked.numbers[there]])
                moved = numbers[demands["signature"][numbers] != demands["old_signature"][numbers]]
                found.layouts = layouts_of(w, moved.tolist()) | found.layouts
                if must_start.any():
                    found.waiting.update(present.numbers[later & ~served].tolist())
            lasting[here], honoured[there] = later[here], demands["served"][booked.numbers[there]] == 1
            found.crowded = found.crowded or not honoured[there].all()
        found.earned = float(self.needs["value"][lasting & ~admitted].sum() + coming["value"][honoured].sum())
        found.earned -= float(self.needs["value"][admitted & ~lasting].sum())
        return found
