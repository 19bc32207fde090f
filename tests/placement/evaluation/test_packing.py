"""What is packed once and used for many plans gives what a first look at each plan gives."""

import gc
import weakref
from dataclasses import replace
from random import Random
from unittest.mock import Mock

import pytest

from chaincast import Function, Host, Outlook, Plan, State, check, evaluate
from chaincast.placement.evaluation import packing, usage
from chaincast.placement.model.timeline import Timeline
from chaincast.placement.policies.carpio.greedy import Greedy
from chaincast.policy_check.cases import random_case
from tests.placement.evaluation.test_steps import RULES, said
from tests.placement.evaluation.world import F, G, demand, instance, network, plan, way


def coming_and_going(steps, present=30):
    """At each step one demand arrives with an instance of its own, and the oldest leaves."""
    function, window = Function("f", sharing="none"), []
    for step in range(steps):
        name, host = f"d{step}", "ABC"[step % 3]
        own = instance(f"{host}{step}", 1 + step, function, owner=f"demand:{name}")
        window = [*window, (demand(name, function, rate=step / 2), own, way(f"a {own.id} c"))][-present:]
        demands, instances, routes = zip(*window, strict=True)
        yield demands, plan(*instances, routes=dict(zip((d.name for d in demands), routes, strict=True)))


def test_only_what_is_new_in_a_plan_is_packed(monkeypatch):
    on, packed = network(), Mock(wraps=packing.pack)
    monkeypatch.setattr(packing, "pack", packed)
    counts = []
    for demands, made in coming_and_going(60):
        assert not said(made, demands, on)
        counts.append(packed.call_count)
        packed.reset_mock()
    assert len(set(counts)) == 1 and counts[0] > 0


def test_what_has_left_is_forgotten_and_no_figure_changes(monkeypatch):
    monkeypatch.setattr(usage, "SPARE", 5)
    on, left = network(), []
    for demands, made in coming_and_going(100, present=4):
        rates = Outlook.declared(demands).rates
        found, first = (evaluate(made, State(each, demands, RULES), rates) for each in (on, network()))
        assert found.figures == first.figures and not found.violations
        left += weakref.ref(demands[-1]), weakref.ref(made.instances[-1])
    gc.collect()
    assert not any(reference() for reference in left[:100])


@pytest.mark.parametrize("other", [{"host": "C"}, {"function": G}, {"owner": "service:s"}])
def test_an_id_may_not_change_its_meaning_even_from_a_plan_that_was_never_judged(other):
    before, after = plan(replace(instance("B1"), **other)), plan(instance("B1"))
    assert said(after, [], previous=before) == [('"B1" keeps its id but changes its host, function or owner', ())]


def test_an_id_may_be_used_again_once_its_instance_has_gone():
    on, one = network(Host("X", "b")), [demand(rate=1)]
    for host in "BXB":
        made = plan(replace(instance("B1"), host=host), routes={"d": "a B1 c"})
        assert not said(made, one, on)
        assert evaluate(made, State(on, tuple(one)), [1]).usage.host.tolist() == [on.host_index[host]]


@pytest.mark.parametrize("twin", [instance("B1", 7), replace(instance("B1"), host="C")])
def test_an_id_that_is_listed_twice_is_found_whether_or_not_both_are_alike(twin):
    assert said(plan(instance("B1"), twin), []) == [('"B1" is listed twice', ())]


def test_a_function_that_equals_the_declared_one_is_not_altered():
    assert not said(plan(instance("B1", function=replace(F)), routes={"d": "a B1 c"}), [demand()])


def test_new_words_for_a_rejection_cost_no_new_usage():
    state = State(network(), (demand("d"), demand("e")), RULES)
    made = plan(instance("B1"), routes={"d": "a B1 c"}, rejected={"e": "no"})
    first = evaluate(made, state, [1, 1]).usage
    reworded = state.network.derived(usage.Usages).reworded(made, {"e": "no room"})
    second = evaluate(reworded, state, [1, 1]).usage
    assert second.stops is first.stops and (first.plan, second.plan) == (made, reworded)
    assert reworded.rejected == {"e": "no room"}
    other = state.network.derived(usage.Usages).reworded(plan(rejected={"d": "no", "e": "no"}), {"e": "no room"})
    assert not evaluate(other, state, [1, 1]).served.any() and other.rejected == {"d": "no", "e": "no room"}


@pytest.mark.parametrize(
    ("fields", "wrong"),
    [
        ({"rejected": {"e": "no"}, "waiting": frozenset("e")}, ["e"]),
        ({"rejected": {"d": "no"}}, ["d", "e"]),
        ({"waiting": frozenset("x")}, ["e"]),
        ({"waiting": frozenset("e")}, []),
    ],
)
def test_each_demand_is_accounted_for_once(fields, wrong):
    found = said(plan(instance("B1"), routes={"d": "a B1 c"}, **fields), [demand("d"), demand("e")])
    assert [name for _, (name,) in found] == wrong


def test_a_groups_members_are_those_of_this_plan_alone():
    on = network()
    assert not said(plan(instance("A1", function=Function("h"))), [], on)
    found = evaluate(plan(instance("B1"), instance("Bg", function=G), instance("C1")), State(on, ()), []).usage
    assert [found.members((name, "")) for name in "fghx"] == [[0, 2], [1], [], []]


def test_stages_are_apart_by_where_this_plan_has_them_although_an_id_was_last_seen_elsewhere():
    on, one = network(Host("B2", "b")), demand("d", F, G)
    one = replace(one, service=replace(one.service, apart=True))
    first, second = instance("B1"), instance("Bg", function=G)
    together = plan(first, second, routes={"d": "a B1 Bg c"})
    apart = replace(together, instances=(first, replace(second, host="B2")))
    assert [len(said(made, [one], on)) for made in (together, apart, replace(together), replace(apart))] == [1, 0, 1, 0]


@pytest.mark.parametrize("seed", range(30))
def test_a_verdict_does_not_depend_on_the_faulty_plans_that_were_judged_before(seed):
    case, random = random_case(seed, Greedy.supports), Random(seed)
    state = Timeline(case.network, case.demands, case.rules).state(0, Plan())
    outlook = Outlook.declared(state.demands)
    sound = Greedy().plan(state, outlook)
    for _ in range(10):
        instances = list(sound.instances)
        for number, old in random.sample(list(enumerate(instances)), min(len(instances), random.randrange(2))):
            moved = replace(old, host=random.choice(case.network.hosts).name)
            altered = replace(old, function=replace(old.function, overhead=0.123))
            instances[number : number + 1] = random.choice(
                [[], [old, old], [moved], [altered], [old, replace(moved, id="x")], [replace(old, cpu=old.cpu * 3)]]
            )
        made = replace(sound, instances=tuple(instances))
        assert check(made, state, outlook) == check(made, replace(state, network=replace(case.network)), outlook)
