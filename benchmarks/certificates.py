"""What a certificate costs: CPU seconds on one core to prove without and with it, and to check it; size and memory.

The NIST problems and steamUse are third parties', and are read under ROBUSTFIT_REFERENCE if that is set.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np
import reach

import intervals as iv
import robustfit as rf

ROOT = Path(__file__).resolve().parent.parent
DATA = ROOT / "examples" / "data"
PROBLEMS = json.loads((ROOT / "tests" / "reference" / "global.json").read_text())
# The checker runs in a process of its own, so that the peak of its memory is its own.
CHECK = """
import sys, time
from checker.replay import replay
began = time.process_time()
assert replay(sys.argv[1])["valid"]
peak = next(line for line in open("/proc/self/status") if line.startswith("VmHWM"))
print(time.process_time() - began, int(peak.split()[1]) / 1024)
"""


def cases():
    fit, model = partial(rf.fit, verify=True), PROBLEMS["fit"]["two_compartment"]["model"]
    yield "two compartments, `ls`", partial(fit, model, DATA / "two_compartment.csv", "ls", bounds=(0.01, 1))
    yield "hbk, `lts`", partial(fit, "Y ~ .", DATA / "hbk.csv", "lts")
    yield "stars, `mm`", partial(fit, "log.light ~ log.Te", DATA / "starsCYG.csv")
    yield "wood, `lts`, by rows", partial(fit, "y ~ .", DATA / "wood.csv", "lts")
    t = np.linspace(0, 4, 100)
    y = np.exp(-0.5 * t) + 2 * np.exp(-3 * t) + 0.05 * np.random.default_rng(0).normal(size=100) + 3 * (t == t[5])
    decays = partial(fit, "y ~ a*exp(-k*t) + b*exp(-m*t)", {"t": t, "y": y}, "lts", h=85, bounds=(0.1, 10))
    assert "ordering" in decays().proof.discarded
    yield "two decays, `lts`, in one ordering", decays
    if folder := os.environ.get("ROBUSTFIT_REFERENCE"):
        for case in (*reach.trimmed(Path(folder)), *reach.nist(Path(folder))):
            if case.name in ("steamUse, h = 17", "Kirby2", "Lanczos3"):
                yield case.name, partial(fit, case.model, case.data, **case.options)
    for name in ("camel", "hartmann6"):
        yield name, partial(iv.minimize, PROBLEMS["minimize"][name]["expression"], PROBLEMS["minimize"][name]["bounds"])


def seconds(work):
    began = time.process_time()
    work(workers=1)
    return time.process_time() - began


def main():
    print("| proof | plain (s) | certified (s) | ratio | file (kB) | check (s) | times the proof | check (MB) |")
    print("| --- |" + " ---: |" * 7)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "proof.cert"
        for name, prove in cases():
            runs = [(seconds(prove), seconds(partial(prove, certificate=path))) for _ in range(3)]
            plain, certified = map(min, zip(*runs, strict=True))
            code = f"import sys; sys.path.append({str(ROOT / 'robustfit')!r})\n{CHECK}"
            done = subprocess.run([sys.executable, "-c", code, path], capture_output=True, text=True, check=True)
            check, memory = map(float, done.stdout.split())
            print(
                f"| {name} | {plain:.3f} | {certified:.3f} | {certified / plain:.1f} "
                f"| {path.stat().st_size / 1e3:,.0f} | {check:.2f} | {check / plain:.1f} | {memory:.0f} |",
                flush=True,
            )


if __name__ == "__main__":
    main()
