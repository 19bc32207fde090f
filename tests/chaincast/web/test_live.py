"""The page and the API of a run with real packets."""

import json
import signal
import subprocess
import sys
import time

import pytest
from playwright.sync_api import expect

from tests.chaincast.web.served import FORMULA, SCRIPT, client
from tests.scenarios import small, write

pytestmark = pytest.mark.live


def test_a_posted_demand_carries_packets_by_the_next_step_and_the_page_and_report_show_it(visit, tmp_path):
    demands = [{"name": FORMULA, "from": "a", "to": "b", "rate": 2}]
    scenario = small(demands=demands, steps=1000, testbed={"step_seconds": 0.7}, control={"headroom": "50%"})
    command = [sys.executable, "-m", "chaincast", "emulate", write(tmp_path, scenario), "--port", "0"]
    folder = tmp_path / "run"
    with subprocess.Popen([*command, "--out", folder], stderr=subprocess.PIPE, text=True) as front:
        try:
            link = next(line for line in front.stderr if line.startswith("Watch the run")).split()[-1]
            with client(link, (folder / "token").read_text().strip()) as owner, visit(link) as page:
                expect(page.locator(".demand")).to_have_count(1, timeout=120_000)
                order = owner.post("/api/demands", json={"name": SCRIPT, "from": "b", "to": "c", "rate": 3}).json()
                assert order["step"] <= owner.get("/api/state").json()["step"] + 2  # the one after that in progress
                page.locator(".demand", has_text=SCRIPT).click()
                expect(page.locator("#detail-body")).to_contain_text("modelled")

                assert owner.post("/api/migrations", json={"instance": "firewall@near", "host": "far"}).is_success
                expect(page.locator(".event.migration").last).to_contain_text("it was told to")
                time.sleep(0.7)
                front.send_signal(signal.SIGINT)
                expect(page.locator("#status")).to_have_text("interrupted")
            assert front.wait(60) == 1
        finally:
            front.kill()

    records = [json.loads(line) for line in (folder / "steps.jsonl").read_text().splitlines()]
    probe = records[order["step"]]["live"]["probes"][SCRIPT]
    assert probe["sent"] > 10 and probe["lost"] < probe["sent"] / 10 and probe["bypassed"] == 0 and probe["delay"] > 0
    with visit((folder / "report.html").as_uri()) as page:
        assert sorted(page.locator("#fidelity td:first-child").all_text_contents()) == [SCRIPT, FORMULA]
        expect(page.locator("#chart-fidelity")).to_contain_text("measured delay (ms)")
    assert f"\n'{FORMULA}," in (folder / "fidelity.csv").read_text()
