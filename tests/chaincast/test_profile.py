"""`chaincast profile`: the fit, the mistakes, and real functions."""

import json
import sys

import psutil
import pytest
import yaml

import chaincast
from chaincast.profiling.result import Point, Profile
from tests.scenarios import small, write

# Answers each request after 5 ms of its own CPU time.
BURNER = """
import socketserver, time
class Slow(socketserver.StreamRequestHandler):
    def handle(self):
        for line in self.rfile:
            if line == b"\\r\\n":
                end = time.thread_time() + 0.005
                while time.thread_time() < end:
                    pass
                self.wfile.write(b"HTTP/1.1 200 OK\\r\\nContent-Length: 10000\\r\\n\\r\\n" + bytes(10000))
socketserver.ThreadingTCPServer.request_queue_size = 64
socketserver.ThreadingTCPServer(("", 8080), Slow).serve_forever()
"""


def profiled(*points, **more):
    return Profile("f", "http", tuple(Point(*point) for point in points), 0.0, (0.5, 0.2, 0.25), **more)


def notes(profile):
    return " ".join(profile.summary()["notes"])


def test_a_straight_line_gives_its_slope_and_base_in_the_scenarios_units():
    found = profiled(*((rate, rate, 0.01 + 0.002 * rate) for rate in (10, 20, 30)), core_cpu=1000)
    assert (found.cpu_per_mbps, found.overhead, found.start_time) == pytest.approx((2, 10, 0.25))
    assert found.saturation_mbps is found.max_cpu is None and "extrapolation" in notes(found)


def test_the_printed_figures_make_a_simulation_saturate_where_the_function_did():
    found = profiled((5, 5, 0.02), (10, 10, 0.036), (15, 15, 0.045), (25, 19, 0.05), (30, 21, 0.05), quota=0.05)
    scenario = small(
        version=2,
        functions={"firewall": yaml.safe_load(found.as_yaml())["functions"]["f"] | {"replicable": False}},
        services={"web": {"chain": ["firewall"]}},
        demands=[{"from": "a", "to": "b", "rate": "50 Mb/s"}],
    )
    run = chaincast.simulate(scenario, steps=3)
    assert (found.saturation_mbps, found.cpu_per_mbps, found.overhead) == pytest.approx((20, 0.25, 0))
    assert run.steps.delivered_mbps.max() == pytest.approx(20, rel=0.03)


def test_loads_that_a_watcher_missed_or_the_machine_lost_do_not_bend_the_line():
    watcher = profiled((10, 10, 0.1), (20, 20, 0.2), (60, 60, 0.25), quota=0.25)
    assert (watcher.cpu_per_mbps, watcher.overhead) == pytest.approx((1, 0)) and "may have missed" in notes(watcher)
    held = profiled((10, 10, 0.1), (20, 20, 0.2), (60, 25, 0.6, None, True))
    assert held.cpu_per_mbps == pytest.approx(1) and "this machine held it back" in notes(held)


@pytest.mark.parametrize(("cores", "saturation"), [(0.23, 3.5), (0.2, None)])
def test_a_program_that_falls_behind_near_its_quota_saturates_although_stalls_took_some_of_it(cores, saturation):
    found = profiled((1.5, 1.5, 0.095), (3.1, 3.1, 0.18), (4.6, 3.4, cores), (6.2, 3.6, cores), quota=0.25)
    assert found.saturation_mbps == saturation and ("CPU to spare" in notes(found)) == (not saturation)


def test_a_program_that_does_nothing_still_gets_figures_that_load():
    found = profiled((10, 10, 0), (20, 20, 0), quota=0.5)
    functions = {"firewall": yaml.safe_load(found.as_yaml())["functions"]["f"]}
    assert chaincast.load_scenario(small(functions=functions)) and "does not grow" in notes(found)


@pytest.mark.parametrize(
    ("arguments", "told"),
    [
        (["haproxy"], "name its scenario too"),
        (["proxi", "scenario.yaml"], 'Did you mean "proxy"?'),
        (["proxy", "scenario.yaml"], "--allow-code"),
        (["nat", "--send", "htp"], 'no file "htp"'),
        (["nat", "--up-to", "10 MB"], "is not a rate"),
        (["nat", "--seconds", "nan"], "--seconds is nan"),
    ],
)
def test_a_mistake_is_named_before_anything_starts(cli, tmp_path, arguments, told):
    write(tmp_path, proxy(["true"]))
    done = cli("profile", *arguments)
    assert done.status == 2 and told in done.err and not (tmp_path / "runs").exists()


def proxy(command):
    live = {"command": command, "intercept": {80: 8080}, "cpu_quota": "25%"}
    demands = [{"from": "a", "to": "b", "rate": 1, "send": "http"}]
    return small(functions={"proxy": {"live": live}}, services={"web": {"chain": ["proxy"]}}, demands=demands)


@pytest.mark.live
def test_a_program_of_known_cost_is_found_to_have_it(cli, tmp_path):
    options = "--allow-code", "--json", "--points", 4, "--seconds", 1, "--up-to", "64 Mb/s", "--out", "found"
    found = cli("profile", "proxy", write(tmp_path, proxy([sys.executable, "-S", "-c", BURNER])), *options).json
    per_mbps = 100 * 0.005 * 125_000 / 10_900  # a request has about 10,900 bytes of frames
    assert found["cpu_per_mbps"] == pytest.approx(1.1 * per_mbps, rel=0.25) and found["overhead"] < 6
    assert found["saturation_mbps"] == pytest.approx(25 / per_mbps / 1.1, rel=0.25) and found["start_time"] > 0
    assert json.loads((tmp_path / "found/profile.json").read_text())["points"] == found["points"]
    assert "CPU of proxy" in (tmp_path / "found/plots/cpu.svg").read_text()


@pytest.mark.live
def test_a_built_in_function_is_measured_in_the_kernel_where_its_threads_can_be_seen(cli):
    done = cli("profile", "nat", "--points", 2, "--seconds", 0.5, "--up-to", "16 Mb/s")
    if psutil.pid_exists(2) and psutil.Process(2).name() == "kthreadd":
        figures = yaml.safe_load(done.out.split("CPU:\n")[1].split("Charts:")[0])["functions"]["nat"]
        assert 0.05 < figures["overhead"] + 16 * figures["cpu_per_mbps"] < 30 and "max_cpu" not in figures
    else:
        assert done.status == 1 and "--pid=host" in done.err
