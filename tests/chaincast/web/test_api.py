"""Reading and driving a run over HTTP."""

import threading
from urllib.parse import quote

import pytest
from prometheus_client.parser import text_string_to_metric_families

from chaincast.web import orders, watch
from tests.chaincast.web.served import FORMULA, SCRIPT, awkward, listening, serving
from tests.scenarios import small

VIDEO = {"name": "video", "service": "web", "from": "b", "to": "c", "rate": "2000 kb/s"}


@pytest.fixture(scope="module")
def idle(tmp_path_factory):
    """For requests that must change nothing."""
    with serving(tmp_path_factory.mktemp("run")) as run:
        yield run


def test_state_plan_and_events_follow_the_run(run):
    assert run.get("plan")["instances"]["firewall@near"]["host"] == "near"
    run.step(3)
    state = run.get("state")
    assert (state["status"], state["step"], state["summary"]["migrations"]) == ("running", 3, 1)
    assert sum(link["rate_mbps"] for link in state["links"] if link["from"] == "a") == 20
    assert [instance["host"] for instance in state["instances"]] == ["far"]
    assert run.get("demands/rising")["history"]["rate_mbps"] == [4, 4, 20, 20]
    assert run.get("demands/rising")["history"]["expected_mbps"] == [4, 4, 4, 20]
    (event,) = run.get("events")["events"]
    assert event["kind"] == "migration" and "of its CPU" in event["message"]
    assert run.get("events", after=event["id"])["events"] == []
    assert run.get("network")["services"] == {"web": ["firewall"]}


@pytest.mark.parametrize("name", ["video", SCRIPT, "a/b?c#d %2F ü"])
def test_a_demand_is_added_changed_and_ended(run, name):
    path = "demands/" + quote(name, safe="")
    assert run.order("POST", "demands", VIDEO | {"name": name}) == {"subject": name, "step": 1}
    run.step()
    assert (run.get(path)["status"], run.get(path)["rate_mbps"]) == ("served", 2)
    run.order("PATCH", path, {"rate": 7})
    run.step()
    assert [run.get(path)[key] for key in ("rate_mbps", "expected_mbps", "delivered_mbps")] == [7, 7, 7]
    run.order("DELETE", path)
    assert run.owner.patch("/api/" + path, json={"rate": 1}).status_code == 404
    assert run.owner.post("/api/demands", json=VIDEO | {"name": name}).status_code == 409
    run.step()
    assert list(run.demands()) == ["rising"]
    run.order("POST", "demands", VIDEO | {"name": name, "from": "a"})
    run.step()
    assert run.get(path)["route"][0]["path"][0] == "a"


def test_awkward_names_stay_text_in_the_metrics(tmp_path):
    with serving(tmp_path, awkward()) as run:
        families = text_string_to_metric_families(run.anyone.get("/metrics").text)
    assert {SCRIPT, FORMULA} <= {sample.labels.get("demand") for family in families for sample in family.samples}


def test_a_changed_rate_replaces_the_scenarios_series(run):
    run.order("PATCH", "demands/rising", {"rate": "5 Mb/s"})
    run.step(3)
    assert run.get("demands/rising")["history"]["rate_mbps"] == [4, 5, 5, 5]


def test_a_demand_with_a_lifetime_leaves_even_if_it_is_changed(run):
    name = run.order("POST", "demands", {"rate": 1, "lifetime": "2 steps"})["subject"]
    run.order("PATCH", f"demands/{name}", {"rate": 2})
    run.step(2)
    assert run.demands()[name]["rate_mbps"] == 2
    assert run.owner.patch(f"/api/demands/{name}", json={"rate": 3}).status_code == 404
    run.step()
    assert name not in run.demands()


def test_a_demand_that_does_not_fit_is_rejected_with_its_reason(run):
    run.order("POST", "demands", VIDEO | {"rate": "1 Tb/s"})
    run.step()
    assert run.demands()["video"]["status"] == "rejected"
    assert run.demands()["video"]["reason"] == run.get("plan")["rejected"]["video"] != ""


def test_the_policy_is_switched(run):
    run.order("PUT", "policy", {"name": "first-fit"})
    run.step()
    assert run.get("policy")["name"] == run.runner.latest.policy == "first-fit"


def test_a_policy_that_cannot_run_the_scenario_is_refused(tmp_path):
    graph = {"web": {"graph": {"in": "firewall", "firewall": {"firewall": 0.1, "out": 0.9}}}}
    with serving(tmp_path, small(services=graph)) as run:
        reply = run.owner.put("/api/policy", json={"name": "sfc-map"})
    assert reply.status_code == 409 and "does not support" in reply.json()["error"]


def test_a_policy_file_is_never_run(idle, tmp_path):
    (tmp_path / "p.py").write_text(f"open({str(tmp_path / 'ran')!r}, 'w')")
    reply = idle.owner.put("/api/policy", json={"name": f"{tmp_path}/p.py:P"})
    assert reply.status_code == 422 and not (tmp_path / "ran").exists()


def test_a_forced_migration_happens_and_an_impossible_one_gets_the_reason(run):
    run.order("POST", "migrations", {"instance": "firewall@near", "host": "far"})
    run.step()
    assert list(run.get("plan")["instances"]) == ["firewall@far"]
    assert run.get("events")["events"][-1]["message"].endswith('from "near" to "far": it was told to')
    run.step(2)
    reply = run.owner.post("/api/migrations", json={"instance": "firewall@far", "host": "near"})
    assert reply.status_code == 409 and '"rising" would not be served' in reply.json()["error"]


def test_a_fault_lasts_for_its_duration_or_until_it_is_ended(run):
    run.order("POST", "faults", {"link": ["b", "a"], "duration": "1 step"})
    number = run.order("POST", "faults", {"host": "near"})["subject"]
    run.step()
    assert run.get("state")["down"] == {"links": [["a", "b"]], "nodes": [], "hosts": ["near"]}
    assert run.get("demands/rising")["route"][-1]["path"] == ["c", "b"]
    run.step()
    assert run.get("state")["down"] == {"links": [], "nodes": [], "hosts": ["near"]}
    run.order("DELETE", f"faults/{number}")
    run.step()
    assert run.get("state")["down"]["hosts"] == []
    assert [fault["duration_seconds"] for fault in run.get("faults")["faults"]] == [10, 20]


def test_surges_crashes_and_lost_switches_can_be_injected(run):
    for fault in ({"surge": 2, "demands": ["rising"]}, {"vnf": "firewall", "host": "near"}, {"switch": "c"}):
        run.order("POST", "faults", fault)
    run.step()
    assert run.demands()["rising"]["rate_mbps"] == 8
    assert {e["subject"] for e in run.get("events")["events"] if e["kind"] == "fault"} >= {"c", "firewall@near"}


@pytest.mark.parametrize(
    ("method", "path", "body", "status", "field"),
    [
        ("POST", "demands", "{}", 422, "rate"),
        ("POST", "demands", '{"rat": 1}', 422, "rat"),
        ("POST", "demands", '{"rate": -1}', 422, "rate"),
        ("POST", "demands", '{"rate": NaN}', 422, "rate"),
        ("POST", "demands", '{"rate": 1e300}', 422, "rate"),
        ("POST", "demands", '{"rate": true}', 422, "rate"),
        ("POST", "demands", '{"rate": "3 MB"}', 422, "rate"),
        ("POST", "demands", '{"rate": 1, "from": "A"}', 422, "from"),
        ("POST", "demands", '{"rate": 1, "to": ["a"]}', 422, "to"),
        ("POST", "demands", '{"rate": 1, "service": "wbe"}', 422, "service"),
        ("POST", "demands", '{"rate": 1, "name": "a\\nb"}', 422, "name"),
        ("POST", "demands", '{"rate": 1, "name": "\\ud800"}', 422, "name"),
        ("POST", "demands", '{"rate": 1, "name": "rising"}', 409, "name"),
        ("POST", "demands", '{"rate": 1, "lifetime": 0}', 422, "lifetime"),
        ("POST", "demands", '{"rate": 1', 400, "body"),
        ("POST", "demands", "[1]", 422, "body"),
        ("POST", "demands", "", 422, "body"),
        pytest.param("POST", "demands", "[" * 30_000, 400, "body", id="nested"),
        ("PATCH", "demands/risin", '{"rate": 1}', 404, "name"),
        ("DELETE", "demands/nobody", "", 404, "name"),
        ("PUT", "policy", '{"name": "gredy"}', 422, "name"),
        ("POST", "migrations", '{"instance": "x", "host": "far"}', 422, "instance"),
        ("POST", "migrations", '{"instance": "firewall@near", "host": "x"}', 422, "host"),
        ("POST", "migrations", '{"instance": "firewall@near", "host": "near"}', 409, "host"),
        ("POST", "faults", "{}", 422, "body"),
        ("POST", "faults", '{"switch": "a", "host": "near"}', 422, "host"),
        ("POST", "faults", '{"link": ["a", "a"]}', 422, "link"),
        ("POST", "faults", '{"link": ["a"]}', 422, "link"),
        ("POST", "faults", '{"vnf": "nat"}', 422, "vnf"),
        ("POST", "faults", '{"surge": NaN}', 422, "surge"),
        ("POST", "faults", '{"surge": 2, "demands": ["x"]}', 422, "demands"),
        ("DELETE", "faults/7", "", 404, "id"),
        ("GET", "events?after=x", "", 422, "after"),
    ],
)
def test_a_bad_request_names_its_field_and_orders_nothing(idle, method, path, body, status, field):
    reply = idle.owner.request(method, "/api/" + path, content=body, headers={"content-type": "application/json"})
    assert (reply.status_code, reply.json()["field"]) == (status, field), reply.text
    assert reply.json()["error"].startswith(field + ": ")
    assert idle.runner.loop.orders_waiting == 0


def test_surges_cannot_multiply_up_to_infinity(run):
    statuses = {run.owner.post("/api/faults", json={"surge": 1000}).status_code for _ in range(3)}
    assert statuses == {202, 409}


def test_orders_are_refused_before_the_start_and_in_the_last_step(tmp_path):
    with listening(tmp_path, small(steps=1)) as run:
        assert [run.get(path)["step"] for path in ("state", "plan", "demands")] == [None] * 3
        assert "starting" in run.owner.post("/api/demands", json=VIDEO).json()["error"]
        with run.runner.started():
            run.step()
            assert "no step left" in run.owner.post("/api/demands", json=VIDEO).json()["error"]


def test_what_the_server_keeps_is_bounded(tmp_path, monkeypatch):
    monkeypatch.setattr(watch, "MAX_EVENTS", 4)
    monkeypatch.setattr(watch, "MAX_HISTORY_STEPS", 3)
    monkeypatch.setattr(orders, "MAX_ORDERS", 5)
    with serving(tmp_path, small(steps=20)) as run:
        statuses = [run.owner.post("/api/demands", json={"rate": 0.1}).status_code for _ in range(6)]
        run.step(9)
        assert statuses == [202] * 5 + [429]
        assert run.get("demands/rising")["history"]["step"] == [7, 8, 9]
        assert len(run.get("events")["events"]) == 4


def test_requests_during_steps_disturb_neither_side(tmp_path):
    arrivals = [{"service": "web", "pairs": "random", "arrivals": {"rate": "0.3/s"}, "lifetime": 30, "rate": 1}]
    with serving(tmp_path, small(demands=arrivals, steps=5000)) as run:
        statuses = set()

        def ask():
            for _ in range(15):
                statuses.update(run.anyone.get(p).status_code for p in ("/api/state", "/api/plan", "/page/view"))
                statuses.add(run.owner.post("/api/demands", json={"rate": 0.1, "lifetime": 20}).status_code)

        (asker := threading.Thread(target=ask)).start()
        while asker.is_alive() and run.runner.loop.number < 4990:
            run.step()
            asker.join(0.005)
        assert statuses == {200, 202} and run.runner.summary()["plans_refused"] == 0


def test_openapi_and_the_manual_cover_every_route(idle):
    paths, manual = idle.anyone.get("/openapi.json").json()["paths"], idle.anyone.get("/docs").text
    assert set(paths["/api/demands/{name}"]) == {"get", "patch", "delete"}
    assert all(("security" in route) == (verb != "get") for each in paths.values() for verb, route in each.items())
    assert all(path in manual for path in paths) and "<script" not in manual
