"""Many requests that come and go, where a rejection is final and room is short."""

from chaincast.placement.policies.lookahead import payback
from tests.placement.policies.lookahead.test_over_time import steps_of


def through_one_switch(*newcomers):
    """Twenty requests take 600 of the switch's 1,000 MB. A step later come these, each a size and a lifetime."""
    request = {"service": "web", "from": "a", "to": "c", "rate": 1, "booked": "0 s"}
    return {
        "version": 2,
        "network": {
            "links": [{"between": ["a", "b"]}, {"between": ["b", "c"]}],
            "nodes": [{"name": "b", "memory": "1000 MB"}],
        },
        "hosts": [{"node": "a", "cpu": 1000}],
        "functions": {"f": {}},
        "services": {"web": {"chain": ["f"]}},
        "demands": [request | {"name": f"old{n}", "memory": "30 MB"} for n in range(20)]
        + [
            request | {"name": f"new{n}", "memory": f"{size} MB", "arrival": "1 s", "lifetime": f"{life} s"}
            for n, (size, life) in enumerate(newcomers)
        ],
        "step": "1 s",
        "steps": 30,
        "queueing": "none",
        "objective": {"rejections": 1},
        "control": {"retry_rejected": False},
    }


def test_a_large_request_that_stays_long_does_not_shut_out_many_small_ones():
    summary, steps = steps_of(through_one_switch((350, 25), *[(40, 2)] * 9))
    assert list(steps[1].plan.rejected) == ["new0"] and summary["rejected"] == 1


def crowded(policy):
    return steps_of(
        "pei-conus", policy=policy, seed=101, steps=12, overrides={"load": 3, "objective.deadline_misses": 1}
    )[0]


def test_on_peis_scenario_it_accepts_as_many_as_sfc_map_and_does_not_move_for_small_gains(monkeypatch):
    ours, theirs = crowded("lookahead"), crowded("sfc-map")
    assert 1 > ours["request_acceptance"] >= theirs["request_acceptance"]
    assert ours["deadline_misses"] < theirs["deadline_misses"] / 2
    monkeypatch.setattr(payback, "SCARCE", payback.UNWEIGHTED)
    assert ours["migrations"] < crowded("lookahead")["migrations"] / 1.5
