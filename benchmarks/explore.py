"""How long the page of `branchwise explore` takes to answer a typed mix, against a whole run of the last release.

python benchmarks/explore.py [--release ba63661]
"""

import argparse
import os
import re
import signal
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import httpx
from release import MAIN, WARM_UP, unpack

MIXES = 7


def whole_run(out, environment):
    """The second run, since the first compiles."""
    for folder, keys in ((f"{out}-small", WARM_UP[2:]), (out, [])):
        started = time.perf_counter()
        command = [sys.executable, "-c", MAIN, "run", "pension", *keys, "--no-prefect", "--out", folder]
        subprocess.run(command, check=True, capture_output=True, env=os.environ | environment, cwd=Path(out).parent)
    return time.perf_counter() - started


def answers(folder):
    """The seconds until the page is served, and those of each mix. Each moves a point more from equities to bonds."""
    command, started = (
        [Path(sys.executable).with_name("branchwise"), "explore", folder, "--no-browser"],
        time.perf_counter(),
    )
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server:
        try:
            page = httpx.Client(
                base_url=re.search(r"http\S+", server.stdout.readline())[0], trust_env=False, timeout=60
            )
            study, opening, seconds = page.get("api/start").json(), time.perf_counter() - started, []
            mix = dict(
                zip(study["assets"], map(float, study["starts"]["the current mix"]["rows"][0]["mix"]), strict=True)
            )
            for _ in range(MIXES):
                mix["equities"], mix["index linked"], asked = (
                    mix["equities"] - 1,
                    mix["index linked"] + 1,
                    time.perf_counter(),
                )
                page.post("api/try", json={"rows": [{"mix": list(map(str, mix.values()))}]}).raise_for_status()
                seconds.append(time.perf_counter() - asked)
        finally:
            server.send_signal(signal.SIGINT)
    return opening, seconds


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--release", default="ba63661")
    with tempfile.TemporaryDirectory() as scratch:
        (source := Path(scratch, "release")).mkdir()
        before = whole_run(Path(scratch, "before"), unpack(parser.parse_args().release, source))
        now = whole_run(Path(scratch, "now"), {})
        opening, seconds = answers(Path(scratch, "now"))
    typical = statistics.median(seconds)
    print(f"The release's run takes {before:.0f} s, and this one's {now:.0f} s. The page opens in {opening:.1f} s.")
    print(f"A mix takes {typical:.2f} s, and at most {max(seconds):.2f}: 1/{before / typical:.0f} of the first.")
