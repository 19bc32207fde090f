"""Who may read and who may drive, and how the server takes its port."""

import json
import socket
import stat
from urllib.parse import urlsplit

import pytest

import chaincast
from chaincast.web import server
from chaincast.web.guard import MAX_BODY_BYTES
from tests.chaincast.web.served import client, serving
from tests.scenarios import Scripted, small, write

DEMAND = {"rate": 1}


@pytest.fixture
def busy_port():
    with socket.create_server(("127.0.0.1", 0)) as holder:
        yield holder.getsockname()[1]


def test_reading_is_open_on_loopback_but_every_change_needs_the_token(run):
    assert run.server.url.startswith("http://127.0.0.1:") and run.anyone.get("/").status_code == 200
    for path, methods in run.anyone.get("/openapi.json").json()["paths"].items():
        for method in methods.keys() - {"get"}:
            assert run.anyone.request(method, path, json=DEMAND).status_code == 401
    for headers in ({"authorization": "Bearer wrong"}, {"authorization": "Bearer é".encode()}):
        assert run.anyone.post("/api/demands", json=DEMAND, headers=headers).status_code == 401
    assert run.anyone.post("/api/demands", json=DEMAND, params={"token": run.server.token}).status_code == 401
    assert run.runner.loop.orders_waiting == 0


def test_on_another_address_everything_needs_the_token(tmp_path):
    with serving(tmp_path, bind="0.0.0.0") as run:
        for path in ("/", "/docs", "/openapi.json", "/metrics", "/api/state", "/page/view", "/nothing"):
            assert run.anyone.get(path).status_code == 401
        assert run.owner.get("/api/state", headers={"host": "the-vm:9464"}).status_code == 200
        link = run.server.announcement()[0].split()[-1]
        assert run.anyone.get(link).status_code == 200


@pytest.mark.parametrize(
    "headers",
    [
        {"origin": "https://site.invalid"},
        {"origin": "http://127.0.0.1:1"},
        {"origin": "null"},
        {"sec-fetch-site": "cross-site"},
        {"sec-fetch-site": "same-site", "sec-fetch-dest": "iframe"},
    ],
)
def test_another_site_is_refused_even_with_the_token(run, headers):
    for method in ("GET", "POST", "OPTIONS"):
        reply = run.owner.request(method, "/api/demands", json=DEMAND, headers=headers)
        assert reply.status_code == 403 and "access-control-allow-origin" not in reply.headers


def test_a_rebound_name_is_refused_and_a_forwarded_port_is_not(run):
    for host in ("site.invalid", "localhost.site.invalid:9464", "127.0.0.1.site.invalid", "localhost@site.invalid"):
        assert run.anyone.get("/api/state", headers={"host": host}).status_code == 403
    for host in ("localhost:8080", "127.0.0.1:1", "[::1]:8080"):
        headers = {"host": host, "origin": f"http://{host}"}
        assert run.anyone.get("/api/state", headers=headers).status_code == 200
        assert run.owner.post("/api/demands", json=DEMAND, headers=headers).status_code == 202


def test_another_site_may_link_to_the_page_but_not_frame_it(run):
    reply = run.anyone.get("/", headers={"sec-fetch-site": "cross-site", "sec-fetch-dest": "document"})
    assert reply.status_code == 200 and "frame-ancestors 'none'" in reply.headers["content-security-policy"]


def test_a_form_is_not_taken_for_json(run):
    reply = run.owner.post("/api/demands", content=json.dumps(DEMAND), headers={"content-type": "text/plain"})
    assert reply.status_code == 415


@pytest.mark.parametrize(
    "rest",
    [
        b"Content-Length: 9000000000\r\n\r\n",
        b"Transfer-Encoding: chunked\r\n\r\nffffff\r\n" + b" " * (MAX_BODY_BYTES + 1),
    ],
    ids=["stated", "chunked"],
)
def test_an_oversized_body_is_refused_before_it_has_come(run, rest):
    with socket.create_connection(("127.0.0.1", run.server.port), timeout=60) as connection:
        head = f"POST /api/demands HTTP/1.1\r\nHost: localhost\r\nAuthorization: Bearer {run.server.token}\r\n"
        connection.sendall(head.encode() + rest)
        assert connection.recv(100).startswith(b"HTTP/1.1 413")
    run.step()
    assert run.get("state")["step"] == 1


def test_the_link_is_printed_and_the_token_stays_in_its_private_file(cli, tmp_path, monkeypatch, busy_port):
    monkeypatch.setattr(server, "DEFAULT_PORT", busy_port)
    monkeypatch.setenv("CHAINCAST_TOKEN", "a-known-token")
    outcome = cli("simulate", write(tmp_path, small()), "--pace", 0.01, "--out", "run", "--json")
    url = json.loads((tmp_path / "run/run.json").read_text())["url"]
    assert outcome.json["steps"] == 5 and f"Port {busy_port} is busy" in outcome.err and url + "/\n" in outcome.err
    files = [path for path in (tmp_path / "run").rglob("*") if path.is_file()]
    assert [path.name for path in files if b"a-known-token" in path.read_bytes()] == ["token"]
    assert stat.S_IMODE((tmp_path / "run/token").stat().st_mode) == 0o600
    assert "a-known-token" not in outcome.out + outcome.err
    socket.create_server(("127.0.0.1", urlsplit(url).port)).close()  # the port has been given back


def test_a_busy_port_a_bad_address_or_a_weak_token_stops_the_run_before_it_starts(
    cli, tmp_path, monkeypatch, busy_port
):
    command = "simulate", write(tmp_path, small()), "--out", "run"
    outcome = cli(*command, "--port", busy_port)
    assert outcome.status == 1 and "--port 0" in outcome.err
    outcome = cli(*command, "--port", 0, "--bind", "everywhere")
    assert outcome.status == 2 and "not an IP address" in outcome.err
    monkeypatch.setenv("CHAINCAST_TOKEN", "short")
    outcome = cli(*command, "--port", 0)
    assert outcome.status == 2 and "CHAINCAST_TOKEN" in outcome.err
    assert not (tmp_path / "run").exists()


def test_a_run_from_python_is_served_too(tmp_path):
    def post(state, outlook):
        url, token = json.loads((tmp_path / "run.json").read_text())["url"], (tmp_path / "token").read_text().strip()
        with client(url, token) as owner:
            assert owner.post("/api/demands", json={"name": "late", "rate": 1}).json()["step"] == 2
        return state.previous

    demands = chaincast.simulate(small(), policy=Scripted({1: post}), port=0, out=tmp_path).demands
    assert demands[demands.demand == "late"].step.tolist() == [2, 3, 4]
