"""Uses the Chaincast that is installed beside this Python, from an empty folder. vm/check-package.sh runs it."""

import json
import os
import subprocess
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory
from urllib.request import ProxyHandler, build_opener

CHAINCAST = str(Path(sys.executable).with_name("chaincast"))
STEPS = 4

# Root may write anywhere, so the environment is mounted read-only for it.
READ_ONLY = ["unshare", "--mount", "sh", "-c", 'mount --bind -o ro "$0" "$0" && exec "$@"', sys.prefix]


def fetch(url: str) -> str:
    with build_opener(ProxyHandler({})).open(url, timeout=30) as reply:
        return reply.read().decode()


def await_url(run: subprocess.Popen[str], description: Path) -> str:
    while not (description.exists() and (url := json.loads(description.read_text()).get("url"))):
        assert run.poll() is None, "the run ended before it served its page"
        time.sleep(0.2)
    return url


def check_compiled_policy_is_cached_for_the_user(cache: Path) -> None:
    """The first run has to compile, and the second to find the result."""
    command = [*READ_ONLY, CHAINCAST, "simulate", "abilene", "--policy=lookahead", "--outlook=observed", "--steps=1"]
    for expected in ("data saved to", "data loaded from"):
        log = subprocess.check_output(command, text=True, env={**os.environ, "NUMBA_DEBUG_CACHE": "1"})
        assert f"{expected} '{cache}" in log, log


def check_live_run(folder: Path) -> dict:
    command = [CHAINCAST, "emulate", "abilene", f"--steps={STEPS}", "--set=testbed.step_seconds=2", "--port=0"]
    with subprocess.Popen(
        [*READ_ONLY, *command, "--json", f"--out={folder}"], stdout=subprocess.PIPE, text=True
    ) as run:
        url = await_url(run, folder / "run.json")
        assert "<script" in fetch(url)
        assert json.loads(fetch(f"{url}/openapi.json"))["paths"]
        assert "chaincast_" in fetch(f"{url}/metrics")
        output = run.communicate()[0]
    assert run.returncode == 0
    summary = json.loads(output)
    assert summary["steps"] == STEPS
    assert summary["packets_sent"] > 100 * summary["packets_lost"]
    assert summary["violations"] == summary["packets_bypassed"] == 0
    assert "<svg" in (folder / "report.html").read_text()
    return summary


def main() -> None:
    with TemporaryDirectory() as scratch:
        os.chdir(scratch)
        cache = Path(scratch, "cache")
        os.environ["XDG_CACHE_HOME"] = str(cache)
        # Python's byte code goes beside the environment, as it cannot go into it.
        os.environ["PYTHONPYCACHEPREFIX"] = f"{sys.prefix}-bytecode"
        os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
        assert "pei-conus" in subprocess.check_output([*READ_ONLY, CHAINCAST, "scenarios", "--json"], text=True)
        check_compiled_policy_is_cached_for_the_user(cache)
        summary = check_live_run(Path(scratch, "run"))
    print(f"{Path(sys.prefix).name}: {summary['packets_sent']} packets sent, {summary['packets_lost']} lost")


if __name__ == "__main__":
    main()
