import threading
from dataclasses import replace

import pytest

import chaincast
from chaincast.controller.interface import ApplyError
from chaincast.emulation.simulated import SimulatedNetwork
from chaincast.placement.model import Demand
from chaincast.placement.model.plan import Plan
from chaincast.placement.policies.carpio.greedy import Greedy
from chaincast.placement.policies.registry import policy_class
from chaincast.runner import Runner
from tests.scenarios import Scripted, small

STEADY = [{"name": "steady", "service": "web", "from": "a", "to": "b", "rate": 4}]


def told(outlook, **changes):
    policy = Scripted()
    chaincast.simulate(small(**changes), policy=policy, outlook=outlook)
    return [float(outlook.rates[0]) for _, outlook in policy.calls]


def messages(run, kind):
    return list(run.events.query("kind == @kind").message)


def test_each_outlook_tells_the_policy_what_it_promises():
    demands = [{"service": "web", "from": "a", "to": "b", "rate": [5, 20, 10, 10], "past": [15, 6]}]
    assert told("observed", demands=demands) == [6, 5, 20, 10]
    assert told("peak", demands=demands) == [12, 12, 16, 16]
    assert told("oracle", demands=demands) == [5, 20, 10, 10]
    assert told("oracle", demands=demands, control={"period": 2, "headroom": 0.5}) == [30, 15]


@pytest.mark.parametrize("outlook", ["observed", "peak", "forecast"])
def test_only_the_oracle_sees_the_future(outlook):
    calm, wild = ([{**STEADY[0], "rate": [4, 5, 6, last]}] for last in (6, 30))
    assert told(outlook, demands=calm) == told(outlook, demands=wild)


def test_a_forecast_without_history_falls_back_on_the_last_value_and_says_so():
    run = chaincast.simulate(small(), outlook="forecast")
    assert list(run.steps.expected_mbps) == [4, 4, 4, 20, 20]
    assert "last value" in run.summary["outlook_note"]


def test_a_plan_is_scored_against_the_traffic_that_came():
    late, early = (chaincast.simulate(small(), outlook=outlook) for outlook in ("observed", "oracle"))
    assert list(late.steps.delivered_mbps) == pytest.approx([4, 4, 10, 20, 20])
    assert (late.summary["offered_mbit"], late.summary["delivered_mbit"]) == pytest.approx((680, 580))
    assert (late.summary["deadline_misses"], late.summary["migrations"], late.summary["violations"]) == (1, 1, 0)
    assert (list(early.steps.migrations), early.summary["deadline_misses"]) == ([0, 0, 1, 0, 0], 0)
    assert messages(early, "migration") == [
        '"firewall" of service "web" moves from "near" to "far": the host would need 200% of its CPU'
    ]


def test_two_phases_plan_ahead_then_count_what_the_real_traffic_moves():
    runs = [chaincast.simulate(small(control={"two_phase": 3}), outlook=o) for o in ("observed", "oracle")]
    assert [(run.summary["migrations"], run.summary["offered_mbit"]) for run in runs] == [(1, 200), (0, 200)]


def hang(*_):
    while True:
        pass


def overfull(state, outlook):
    plan = Greedy().plan(state, outlook)
    return replace(plan, instances=tuple(replace(instance, cpu=1e6) for instance in plan.instances))


@pytest.mark.parametrize(
    ("misdeed", "reason"),
    [
        (lambda *_: 1 / 0, "raised ZeroDivisionError at test_loop.py"),
        (hang, "longer than its limit of 1 s"),
        (lambda *_: None, "returned NoneType"),
        (lambda *_: Plan(routes={"steady": 7}), "malformed"),
        (overfull, "invalid: host cpu"),
    ],
)
def test_the_old_plan_stays_when_the_policy_fails_and_the_run_says_why(misdeed, reason):
    run = chaincast.simulate(small(demands=STEADY, control={"time_limit": 1}), policy=Scripted({1: misdeed}), steps=2)
    first, second = run.plans()
    assert first == second and first["routes"]
    assert (run.summary["plans_refused"], run.summary["acceptance"]) == (1, 1)
    assert reason in messages(run, "refusal")[0]


def test_a_stale_plan_that_cannot_carry_its_outlook_counts_as_a_violation():
    run = chaincast.simulate(small(), policy=Scripted({2: lambda *_: None}), outlook="oracle")
    assert list(run.steps.violations > 0) == [False, False, True, False, False]


def test_a_run_in_which_no_plan_was_usable_fails():
    with pytest.raises(chaincast.RunError, match="no usable plan"):
        chaincast.simulate(small(), policy=Scripted({0: lambda *_: None}), steps=1)


def test_a_change_that_the_network_refuses_is_tried_again(monkeypatch):
    apply, refused = SimulatedNetwork.apply, []

    def failing_once(self, plan, demands):
        if "far" in plan.hosts_on and not refused:
            refused.append(plan)
            raise ApplyError("a switch said no")
        return apply(self, plan, demands)

    monkeypatch.setattr(SimulatedNetwork, "apply", failing_once)
    run = chaincast.simulate(small(), outlook="oracle")
    assert list(run.instances.host) == ["near", "near", "near", "far", "far"]
    assert "a switch said no" in messages(run, "refusal")[0]


def test_faults_are_routed_around_in_the_step_that_they_happen():
    faults = [
        {"link": ["a", "b"], "at": "1 steps", "duration": "1 steps"},
        {"host": "near", "at": "3 steps"},
        {"vnf": "firewall", "at": "4 steps"},
        {"switch": "a", "at": "5 steps", "duration": "1 steps"},
        {"surge": 2, "at": "6 steps"},
    ]
    run = chaincast.simulate(small(demands=STEADY, faults=faults, control={"period": 100}), steps=7)
    plans = list(run.plans())
    assert plans[1]["routes"]["steady"][-1]["path"] == ["a", "c", "b"]
    assert list(run.steps.served) == [1, 1, 1, 1, 1, 0, 1]
    assert list(run.steps.offered_mbps) == [4] * 6 + [8]
    assert (run.summary["dropped"], run.summary["rejected"], run.summary["violations"]) == (1, 0, 0)
    assert messages(run, "migration")[-1].endswith("the host is down")
    assert any("died" in message for message in messages(run, "fault"))
    assert 'link "a - b" is back' in messages(run, "recovery")


def test_a_demand_waits_for_its_host_to_boot_and_leaves_nothing_behind():
    hosts = [{"name": "slow", "node": "a", "cpu": 10, "boot_time": "20 s", "idle_cost": "1/s"}]
    demands = [{**STEADY[0], "arrival": "10 s", "departure": "50 s"}]
    policy = Scripted()
    run = chaincast.simulate(small(hosts=hosts, demands=demands), policy=policy, steps=6)
    assert list(run.steps.waiting) == [0, 1, 1, 0, 0, 0]
    assert list(run.steps.served) == [0, 0, 0, 1, 1, 0]
    assert list(run.steps.idle_cost) == [0, 10, 10, 10, 10, 0]
    assert all(not state.booked and all(d.departure > 1e9 for d in state.demands) for state, _ in policy.calls)


def test_a_booked_demand_is_known_from_its_notice_on():
    policy = Scripted()
    chaincast.simulate(small(demands=[{**STEADY[0], "arrival": "30 s", "booked": "20 s"}]), policy=policy, steps=5)
    assert [len(state.booked) for state, _ in policy.calls] == [0, 1, 1, 0, 0]


def test_a_demand_rejected_for_good_still_counts_as_offered():
    demands = [{**STEADY[0], "name": "huge", "rate": [500, 1]}, *STEADY]
    retried, barred = (
        chaincast.simulate(small(demands=demands, control={"retry_rejected": retry}), steps=4)
        for retry in (True, False)
    )
    assert list(retried.steps.served) == [1, 1, 2, 2]
    assert list(barred.steps.served) == [1, 1, 1, 1]
    assert barred.summary["offered_mbit"] == retried.summary["offered_mbit"]
    assert (barred.summary["rejected"], barred.summary["acceptance"]) == (1, 0.5)
    assert barred.steps.objective.iloc[-1] == pytest.approx(100 + 1 * 10 * 0.1)
    assert messages(barred, "rejection")[0].endswith(f'"huge" is rejected: {barred.summary["top_rejection"]}')


def test_orders_take_effect_at_the_next_step():
    runner = Runner(chaincast.load_scenario(small(demands=STEADY, control={"period": 100, "on_arrival": False})))
    with runner.started() as loop:
        (instance,) = runner.step().plan.instances
        loop.migrate(instance.id, "far")
        assert [(move.source, move.targets) for move in runner.step().evaluation.migrations] == [("near", ("far",))]
        loop.add_demand(Demand("new", runner.experiment.services["web"], "b", "c", 2.0))
        assert runner.step().plan.routes.keys() == {"steady", "new"}
        loop.end_demand("steady")
        loop.switch_policy(Scripted(), "scripted")
        loop.migrate("nothing", "far")
        step = runner.step()
    assert (step.plan.routes.keys(), step.policy) == ({"new"}, "scripted")
    assert 'no instance "nothing"' in step.journal.refusals[0]


@pytest.mark.parametrize(
    ("policy", "control", "own_thread"),
    [("sfc-map", {}, False), ("lookahead", {}, False), ("greedy", {}, True), ("sfc-map", {"time_limit": 50}, True)],
)
def test_a_simulation_keeps_a_thread_for_a_policy_that_might_have_to_be_stopped(
    monkeypatch, policy, control, own_thread
):
    kind, threads = policy_class(policy), set()
    plan = kind.plan
    monkeypatch.setattr(kind, "plan", lambda *given: threads.add(threading.current_thread()) or plan(*given))
    chaincast.simulate(small(control=control), policy=policy)
    assert [thread is not threading.current_thread() for thread in threads] == [own_thread]
