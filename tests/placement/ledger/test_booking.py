"""What the ledger books, what it says when it refuses, and the plan that it writes."""

from dataclasses import replace

import pytest

from chaincast.placement.model import Host, Objective, Site
from chaincast.placement.model.plan import Instance, Leg, Plan, Sync, single_route
from chaincast.placement.model.service import Function
from chaincast.placement.planning.ledger import drop_violators
from chaincast.placement.planning.ledger.capacity import Capacity, Slot, surge, with_margins
from tests.placement.ledger.world import F, G, demand, ledger_of, loads, on, rules, sizes, square


def refused(ledger, who, hosts, **options):
    before = list(ledger.used()), dict(ledger.slots), dict(ledger.booked)
    assert on(ledger, who, hosts, **options) is False
    assert (list(ledger.used()), ledger.slots, ledger.booked) == (pytest.approx(before[0]), *before[1:])
    assert ledger.plan().rejected[who.name] == ledger.reason
    return ledger.reason


def test_a_booking_takes_cpu_bandwidth_and_memory():
    one = demand("one", replace(F, traffic_ratio=0.5, overhead=3), G, work=2, memory=4)
    ledger = ledger_of(square(memory=20), one)
    assert (ledger.reason, ledger.load(one, 0), ledger.load(one, 1)) == ("", 20, 10)
    assert on(ledger, one, "bc") is True
    assert sizes(ledger) == {"f@b": 20, "g@c": 20}
    assert (dict(ledger.host_taken), len(ledger.host_taken)) == ({"a": 0, "b": 23, "c": 20, "d": 0}, 4)
    assert loads(ledger) == {"ab": 10, "bc": 5}
    assert dict(ledger.memory_used) == {0: 4, 1: 8, 2: 8, 3: 0}
    assert ledger.slots["g@c"].users == {"one": 0}


def test_with_gamma_each_demand_is_booked_at_its_full_deviation():
    one = demand(deviation=3)
    assert ledger_of(square(), one).rates == {"d": 10}
    assert ledger_of(square(), one, rules=rules(gamma=1)).rates == {"d": 13}


@pytest.mark.parametrize(
    ("host", "function", "reason"),
    [
        ({"cpu": 9.99}, {}, 'host "a" has no CPU left for "f"'),
        ({"cpu": 12}, {"overhead": 13}, 'host "a" has no CPU left for "f"'),
        ({}, {"instance_cpu": 30, "max_cpu": 20}, 'host "a" has no CPU left for "f"'),
        ({"functions": frozenset("g")}, {}, 'host "a" may not run "f"'),
        ({"max_instances": 0}, {}, 'host "a" runs as many instances as it may'),
        ({}, {"max_instances": 0}, '"f" has as many replicas as it may'),
        ({}, {"licences": 0}, '"f" has no licence left'),
        ({"site": "s"}, {}, 'host "a" has no CPU left for "f"'),
    ],
)
def test_each_limit_of_a_host_or_function_has_its_reason(host, function, reason):
    one = demand("one", replace(F, **function))
    ledger = ledger_of(square(replace(Host("a", "a", 100), **host), sites=(Site("s", 9),)), one)
    assert refused(ledger, one, "a") == reason
    assert ledger.fits(one, 0, ledger.network.hosts[0]) is False


def test_a_host_or_link_may_be_filled_exactly():
    one = demand("one", replace(F, overhead=2), memory=1)
    ledger = ledger_of(square(Host("a", "a", 12), capacity=10, memory=2), one)
    assert ledger.fits(one, 0, ledger.network.hosts[0]) and on(ledger, one, "a")
    assert "one" in ledger.plan().routes


def test_a_queue_is_never_filled_exactly():
    one = demand()
    ledger = ledger_of(square(Host("a", "a", 10), Host("b", "b", 10.5)), one, rules=rules("mm1"))
    assert [ledger.fits(one, 0, host) for host in ledger.network.hosts] == [False, True]
    assert refused(ledger, one, "a") == 'host "a" has no CPU left for "f"'
    ledger = ledger_of(square(capacity=10), one, rules=rules(links=True))
    assert refused(ledger, one, "a") == 'the link from "a" to "b" is full'


def test_full_links_are_gone_round_until_no_path_has_room():
    many = [demand(name) for name in "xyz"]
    ledger = ledger_of(square(capacity=15), *many)
    assert on(ledger, many[0], "a")
    assert refused(ledger, many[1], "a", paths=[("a",), ("a", "b", "c")]) == 'the link from "a" to "b" is full'
    assert on(ledger, many[1], "a") and loads(ledger) == {"ab": 10, "bc": 10, "ad": 10, "dc": 10}
    assert refused(ledger, many[2], "a") == "there is no path for it, or none with room"


def test_the_legs_of_one_demand_leave_room_for_each_other():
    one = demand("one", F, G, ends="ab")
    ledger = ledger_of(square(capacity=15), one)
    assert on(ledger, one, "ba") and loads(ledger) == {"ab": 10, "ba": 10, "ad": 10, "dc": 10, "cb": 10}


def test_open_ends_stay_at_their_function_and_an_end_that_is_down_has_no_path():
    free, lost = demand("free", F, G, ends=""), demand("lost", ends="az")
    ledger = ledger_of(square(), free, lost)
    assert on(ledger, free, "bc") and loads(ledger) == {"bc": 10}
    assert refused(ledger, lost, "a") == "there is no path for it, or none with room"


def test_a_switch_without_memory_is_named():
    one = demand(memory=3)
    assert refused(ledger_of(square(memory=5), one), one, "b") == 'switch "b" has no memory left'


def test_routes_that_make_no_sense_are_refused():
    one = demand()
    ledger, paths = ledger_of(square(), one), [("a",), ("a", "b", "c")]
    for wrong in (Instance("i", G, "a", 0), Instance("i", F, "b", 0), Instance("i", F, "a", 0, "demand:other")):
        assert not ledger.admit(one, single_route(one, ["i"], paths), [wrong]) and not ledger.slots
        assert ledger.reason == '"i" is not an instance of "f" at "a" that it may use'
    assert not ledger.admit(one, single_route(one, ["i"], paths))
    assert not ledger.admit(one, single_route(one, ["i"], [("a",), ("a", "c")]))
    assert ledger.reason == "the network has no path a - c"
    assert on(ledger, one, "a")
    with pytest.raises(ValueError, match=r'^demand "d" is booked already; remove it first$'):
        on(ledger, one, "b")


def test_a_split_route_loads_each_instance_by_its_share_and_unused_instances_do_not_open():
    one = demand(ends="aa")
    ledger = ledger_of(square(), one)
    route = (
        *(Leg(0, None, "x", ("a",), 0.25), Leg(0, None, "y", ("a", "b"), 0.75)),
        *(Leg(1, "x", None, ("a",), 0.25), Leg(1, "y", None, ("b", "a"), 0.75)),
    )
    assert ledger.admit(one, route, [Instance(name, F, host, 99) for name, host in ("xa", "yb", "zc")])
    assert sizes(ledger) == {"x": 2.5, "y": 7.5}


def test_demands_share_an_instance_until_it_is_full_and_it_closes_with_its_last_user():
    fixed = replace(F, instance_cpu=20)
    many = [demand(name, fixed) for name in "wxyz"]
    ledger = ledger_of(square(), *many)
    assert all(on(ledger, one, "a") for one in many[:3]) and on(ledger, many[3], "b")
    assert {slot.id: list(slot.users) for slot in ledger.slots.values()} == {
        "f@a": ["w", "x"],
        "f@a#2": ["y"],
        "f@b": ["z"],
    }
    assert ledger.free_id(fixed, ledger.network.host("a"), "") == "f@a#3"
    assert ledger.find(fixed, ledger.network.host("a"), "").id == "f@a"
    ledger.remove(many[0])
    ledger.remove(many[2])
    assert {slot.id: slot.load for slot in ledger.slots.values()} == {"f@a": 10, "f@b": 10}


def test_a_dedicated_function_has_an_instance_for_each_demand_and_a_full_host_still_takes_a_sharer():
    own = [demand(name, replace(F, sharing="none")) for name in "xy"]
    ledger = ledger_of(square(), *own)
    assert all(on(ledger, one, "a") for one in own)
    assert sizes(ledger) == {"f@a/demand:x": 10, "f@a/demand:y": 10}
    sharers = [demand(name, replace(F, sharing="service")) for name in "xy"]
    sharers[1] = replace(sharers[1], service=sharers[0].service)
    ledger = ledger_of(square(Host("a", "a", 20, max_instances=1)), *sharers)
    assert on(ledger, sharers[0], "a") and ledger.fits(sharers[1], 0, ledger.network.hosts[0]) is True


def test_an_instance_that_was_opened_stays_until_it_is_discarded():
    one = demand()
    ledger, host = ledger_of(square(), one), square().host("a")
    slot = ledger.open(F, ledger.network.host("a"))
    assert (slot.id, slot.owner, ledger.reason) == ("f@a", "", "")
    assert ledger.open(F, host, name="f@a") is None and ledger.reason == '"f@a" is open already'
    assert ledger.open(replace(G, licences=0), host) is None and ledger.reason == '"g" has no licence left'
    assert ledger.open(G, host, "service:s").id == "g@a/service:s"
    assert on(ledger, one, "a")
    ledger.remove(one)
    assert (slot.load, slot.cpu, slot.id in ledger.slots) == (0, 0, True)
    ledger.discard(slot)
    assert list(ledger.slots) == ["g@a/service:s"] and ledger.counts["f"] == 0


def test_keep_books_the_route_that_stood():
    old, new = demand("old"), demand("new")
    before = ledger_of(square(), old)
    on(before, old, "d")
    ledger = ledger_of(before.network, old, new, previous=before.plan())
    assert ledger.keep(new) is False and ledger.reason == "it has no route yet"
    assert ledger.keep(old) and ledger.plan().routes["old"] is ledger.state.previous.routes["old"]


def test_the_plan_rejects_whoever_is_neither_booked_nor_waiting():
    many = [demand(name) for name in "wxyz"]
    ledger = ledger_of(square(), *many)
    on(ledger, many[0], "a")
    ledger.waiting.add("x")
    ledger.reject(many[2], "told to")
    ledger.warm.add("b")
    plan = ledger.plan(notes={"gap": 0.1})
    assert (list(plan.routes), plan.waiting, plan.warm, plan.notes) == (["w"], {"x"}, {"b"}, {"gap": 0.1})
    assert plan.rejected == {"y": "told to", "z": "the policy found no place for it"}
    assert ledger.plan().notes == {}


def test_a_newcomer_waits_for_a_host_to_boot_but_a_served_demand_cannot():
    old, new, other = demand("old"), demand("new", G), demand("other")
    network = square(Host("a", "a", 100), Host("b", "b", 100, boot_time=0.5))
    before = ledger_of(network, old)
    on(before, old, "a")
    ledger = ledger_of(network, old, new, other, previous=before.plan(), ready_in={"a": 0.0})
    assert not ledger.fits(old, 0, network.host("b"))
    assert not on(ledger, old, "b") and ledger.reason == 'host "b" has not booted'
    assert on(ledger, new, "b") and on(ledger, other, "a") and ledger.keep(old)
    plan = ledger.plan()
    assert (set(plan.routes), plan.waiting, "g@b" in plan.by_id) == ({"old", "other"}, {"new"}, True)
    booted = ledger_of(network, old, previous=before.plan(), ready_in={"b": 0.0})
    assert on(booted, old, "b")


def margins(hosts, sites=(), energy=0.0, **options):
    many = [demand(host.name) for host in hosts]
    saving = replace(rules(), objective=Objective(energy=energy))
    ledger = ledger_of(square(*hosts, sites=sites), *many, rules=saving)
    assert all(on(ledger, one, [one.name]) for one in many)
    return [round(instance.cpu, 6) for instance in ledger.plan(**options).instances]


def test_left_over_cpu_becomes_a_margin_only_where_it_costs_nothing():
    free, priced = Host("a", "a", 30), Host("b", "b", 30, cpu_cost=1)
    powered, flat = Host("c", "c", 30, idle_power=1, peak_power=2), Host("d", "d", 30, idle_power=1, peak_power=1)
    assert margins([free, priced, powered, flat]) == [30, 10, 30, 30]
    assert margins([free, priced, powered, flat], energy=1) == [30, 10, 10, 30]
    assert margins([free], grow=False) == [10]
    assert margins([replace(free, site="s"), replace(flat, site="s")], [Site("s", 36)]) == [18, 18]


def test_margins_follow_later_bookings_and_other_hosts_keep_their_instances():
    many = [demand("x", F), demand("y", G), demand("z", F)]
    ledger = ledger_of(square(), *many)
    assert on(ledger, many[0], "a") and on(ledger, many[2], "b")
    first = ledger.plan()
    assert on(ledger, many[1], "a")
    second = ledger.plan()
    assert second.by_id["f@b"] is first.by_id["f@b"]
    assert second.by_id["f@a"].cpu == pytest.approx(10 + 70 * 11.5 / 33)


def test_instances_that_a_solver_sized_share_what_the_reserve_leaves():
    sized = Instance("i", F, "a", 10, "demand:d", sized_for=7)
    (grown,) = with_margins([sized], square(), False, {"a": 60})
    assert grown == replace(sized, cpu=grown.cpu) and grown.cpu == pytest.approx(40)
    powered = square(Host("a", "a", 100, peak_power=5))
    assert [with_margins([sized], powered, save)[0].cpu for save in (True, False)] == pytest.approx([10, 100])


def test_replicas_exchange_their_share_of_all_the_traffic():
    synced = replace(F, sync_ratio=0.1)
    many = [demand(name, synced, ends=ends) for name, ends in (("x", "aa"), ("y", "bb"), ("z", "cc"), ("w", "bb"))]
    network = square(*square().hosts, Host("b2", "b", 100))
    ledger = ledger_of(network, *many)
    assert on(ledger, many[0], "a") and not loads(ledger)
    assert on(ledger, many[1], "b") and loads(ledger) == {"ab": 2, "ba": 2}
    assert set(ledger.plan().sync) == {Sync("f", "", ("a", "b")), Sync("f", "", ("b", "a"))}
    assert on(ledger, many[2], "c") and loads(ledger) == dict.fromkeys(("ab", "ba", "bc", "cb"), 6)
    assert on(ledger, many[3], ["b2"]) and loads(ledger) == dict.fromkeys(("ab", "ba", "bc", "cb"), 8)
    ledger.remove(many[1])
    assert loads(ledger) == dict.fromkeys(("ab", "ba", "bc", "cb"), 6)
    ledger.remove(many[3])
    assert loads(ledger) == dict.fromkeys(("ab", "ba", "bc", "cb"), 2)


def test_sync_traffic_that_finds_no_room_refuses_the_replica():
    synced = replace(F, sync_ratio=1.0)
    x, y = demand("x", synced, ends="aa"), demand("y", synced, ends="bb")
    ledger = ledger_of(square(capacity=9), x, y)
    assert on(ledger, x, "a")
    assert refused(ledger, y, "b") == 'no path has room for the sync traffic of "f" at "b"'
    ledger = ledger_of(square(capacity=15), x, y)
    assert on(ledger, x, "a") and refused(ledger, y, "b").endswith("is full")


def test_the_last_resort_gives_up_newcomers_first_and_the_latest_of_them():
    many = [demand(name, ends="aa") for name in "xyz"]
    routes = {one.name: single_route(one, ["i"], [("a",), ("a",)]) for one in many}

    def repaired(cpu, standing=""):
        plan = Plan((Instance("i", F, "a", cpu), Instance("idle", G, "b", 1)), routes)
        previous = Plan(plan.instances, {name: routes[name] for name in standing})
        ledger = ledger_of(square(), *many, previous=previous)
        return drop_violators(plan, ledger.state, ledger.outlook)

    assert repaired(25).rejected == {"z": 'instance capacity: "i" gets 30 Mb/s and serves 25'}
    assert list(repaired(15, standing="z").routes) == ["z"]
    assert (list(repaired(5).by_id), list(repaired(30).routes)) == (["idle"], list("xyz"))


def test_the_last_resort_makes_room_before_it_gives_up_a_late_demand():
    urgent, late = demand("urgent", ends="aa", deadline=0.25), demand("late", ends="aa")
    ledger = ledger_of(square(), late, urgent, rules=rules("mm1"))
    routes = {one.name: single_route(one, ["i"], [("a",), ("a",)]) for one in (late, urgent)}
    plan = Plan((Instance("i", F, "a", 15),), routes)
    state = replace(ledger.state, previous=Plan(plan.instances, {"urgent": routes["urgent"]}))
    assert list(drop_violators(plan, state, ledger.outlook).routes) == ["urgent"]


def test_a_surge_is_that_of_the_demands_that_rise_most():
    rises = [(0, 1.0), (1, 3.0), (0, 4.0), (2, 2.0)]
    assert [surge(rises, gamma) for gamma in range(4)] == [0, 5, 8, 10]


def test_what_a_host_its_site_and_a_path_have_left():
    hosts = Host("x", "a", 50, max_instances=2, site="s"), Host("y", "a", 50, core_cpu=10, site="s"), Host("z", "b", 9)
    network = square(*hosts, capacity=30, memory=10, sites=(Site("s", 70),))
    capacity = Capacity(network)
    capacity.enter(Slot("i", Function("f", overhead=5), hosts[0], "", 25))
    capacity.take_at_site(hosts[1], 8)
    assert list(capacity.host_rooms()) == [20, 32, 9]
    assert [capacity.site_room(host) for host in hosts] == [32, 32, float("inf")]
    assert [[host.name for host in capacity.roomy("a", cpu)] for cpu in (20, 60)] == [["x", "y"], ["y"]]
    assert capacity.can_hold(hosts[0], 20, [G]) is True and capacity.can_hold(hosts[2], 9, [F, G, G])
    assert not capacity.can_hold(hosts[0], 20.1, []) and not capacity.can_hold(hosts[0], 1, [F, G])
    capacity.lay(("a", "b", "c"), 12, memory=4)
    capacity.lay(("b", "c"), 3)
    assert [capacity.path_room(("a", "b", "c"), memory) for memory in (0, 6, 6.1)] == [15, 15, 0]
    assert (capacity.path_room(("a", "b")), capacity.path_room(("d",), 10)) == (18, float("inf"))
    trial = capacity.scratch()
    trial.lay(("a", "b"), 8)
    assert (trial.arc_room[0], trial.host_room(hosts[0]), capacity.arc_room[0]) == (10, 20, 18)


def test_a_host_holds_new_instances_only_with_the_resources_for_all_of_them():
    host, hungry = Host("a", "a", resources=(("ram", 5.0),)), Function("f", needs=(("ram", 2.5),))
    ledger = ledger_of(square(host, Host("b", "b", resources=(("ram", 2.0),))))
    assert ledger.can_hold(host, 0, [hungry, hungry, G]) and not ledger.can_hold(host, 0, [hungry] * 3)
    assert list(ledger.openable(hungry, "")) == [True, False]
    spread = replace(hungry, spread=True)
    assert ledger.open(spread, host) and list(ledger.openable(spread, "")) == [False, False]
    assert ledger.why_not_open(spread, host, "") == 'host "a" runs a replica of "f" already'
    assert list(ledger.openable(spread, "demand:other")) == [True, False]


def test_margins_follow_a_departure_and_a_change_in_whether_power_is_saved():
    many = [demand("x", F), demand("y", F), demand("z", G)]
    ledger = ledger_of(square(Host("a", "a", 100, peak_power=5)), *many)
    assert all(on(ledger, one, "a") for one in many)

    def sizes_now(save_power):
        return [instance.cpu for instance in ledger.with_margins(save_power)]

    assert sizes_now(True) == pytest.approx([20, 20]) and sum(sizes_now(False)) == pytest.approx(100)
    ledger.remove(many[2])
    assert sizes_now(False) == pytest.approx([100]) and sizes_now(True) == pytest.approx([20])
    ledger.remove(many[1])
    assert sizes_now(True) == pytest.approx([10])
