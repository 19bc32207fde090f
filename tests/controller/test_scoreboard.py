"""The summary at its edges: no steps, steps that repeat, and demands that are barred for good."""

from dataclasses import replace
from itertools import pairwise
from math import isnan

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

import chaincast
from chaincast import Outlook, Service, State, evaluate
from chaincast.controller.interface import Applied, Measurement
from chaincast.controller.scoreboard import Scoreboard
from chaincast.controller.step import Journal, Step
from chaincast.placement.model import Outage
from chaincast.runner import Runner
from tests.controller.test_summary import SCENARIO, worked_policy
from tests.placement.evaluation.world import F, demand, instance, network, plan


def worked_steps(**changes):
    runner = Runner(chaincast.load_scenario(SCENARIO | changes), worked_policy([0.0]))
    with runner.started():
        return [runner.step() for _ in range(5)]


def summary_of(*steps):
    board = Scoreboard()
    for step in steps:
        board(step)
    return board.summary()


def test_a_run_of_no_steps_claims_nothing():
    summary = summary_of()
    assert (summary["acceptance"], summary["request_acceptance"]) == (None, None)
    assert {key: value for key, value in summary.items() if value} == {}
    assert [summary[key] for key in ("decision_ms_median", "decision_ms_p95", "install_ms_median")] == [0, 0, 0]


def test_a_step_that_repeats_counts_each_time():
    """v is served in step 0 and dropped in step 3; w is served in both, and x and y in neither."""
    steps = worked_steps()
    summary = summary_of(*[steps[0]] * 2, *[steps[3]] * 3)
    assert summary["acceptance_by_service"] == approx({"voice": 2 / 5, "web": 1 / 3})
    assert (summary["requests"], summary["rejected"], summary["dropped"]) == (4, 2, 1)


def test_a_demand_that_is_served_once_is_accepted_and_not_rejected():
    step = worked_steps()[3]
    summary = summary_of(step)
    assert (summary["accepted_requests"], summary["request_acceptance"], summary["rejected"]) == (1, 1 / 4, 3)


def test_an_unscored_step_counts_for_its_faults_alone():
    journal = Journal(violations=2, refusals=["no"], notes={"gap": 0.3})
    summary = summary_of(replace(worked_steps()[0], journal=journal, scored=False))
    assert [summary[key] for key in ("violations", "plans_refused", "gap", "objective")] == [2, 1, 0.3, 0]


def test_a_step_has_the_times_of_what_was_done_in_it_and_none_otherwise():
    step = worked_steps()[0]
    busy = replace(step, journal=Journal(applied=[Applied(0.002), Applied(0.003)])).metrics
    idle = replace(step, journal=Journal()).metrics
    assert busy["install_ms"] == approx(5)
    assert isnan(idle["install_ms"]) and isnan(idle["decision_ms"])


def test_the_traffic_of_demands_that_are_barred_for_good_is_priced_as_undelivered():
    """In step 1, x and y offer 3 Mb/s, and v loses 5: 0.36 Gb each."""
    step = worked_steps(objective={"undelivered": 10, "rejections": 0}, control={"retry_rejected": False})[1]
    assert step.metrics["objective"] == approx(10 * 0.36 * (3 + 5))


@given(
    st.lists(st.dictionaries(st.sampled_from("abc"), st.sampled_from(["served", "rejected", "waiting"])), max_size=9)
)
def test_each_demands_steps_are_counted_however_it_comes_goes_and_returns(fates):
    line, steps = network(), []
    for number, fate in enumerate(fates):
        demands = tuple(replace(demand(name), service=Service.chain(name, [F])) for name in fate)
        named = {kind: [name for name in fate if fate[name] == kind] for kind in ("served", "rejected", "waiting")}
        replicas = [instance(f"B{n}") for n in range(1 + len(named["served"]))]
        made = plan(
            *replicas, routes=dict.fromkeys(named["served"], "a B0 c"), rejected=dict.fromkeys(named["rejected"], "no"),
            waiting=frozenset(named["waiting"]),
        )  # fmt: skip
        state, outlook = State(line, demands), Outlook.declared(demands)
        steps.append(Step(
            number, demands, outlook.rates, state, outlook, made, evaluate(made, state, outlook.rates), Measurement({}),
            Outage(), Journal(), "", True, np.ones(len(demands), bool),
        ))  # fmt: skip
        assert [steps[-1].metrics[kind] for kind in named] == [len(names) for names in named.values()]
    summary, lives = summary_of(*steps), {name: [f[name] for f in fates if name in f] for name in set().union(*fates)}
    served = {name: life.count("served") for name, life in lives.items()}
    asked = {name: len(life) - life.count("waiting") for name, life in lives.items()}
    assert summary["acceptance_by_service"] == approx({name: served[name] / (asked[name] or 1) for name in lives})
    assert summary["dropped"] == sum(
        any(fate != "served" for fate in life[life.index("served") :]) for life in lives.values() if "served" in life
    )
    spare = [0, *(list(fate.values()).count("served") for fate in fates)]
    assert summary["replications"] == sum(max(after - before, 0) for before, after in pairwise(spare))
