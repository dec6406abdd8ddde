"""What only a real process shows: imports, pipes and signals."""

import json
import os
import signal
import subprocess
import sys

import pytest

from tests.conftest import ROOT

COMMAND = [sys.executable, "-m", "robustfit"]
PIPES = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True, "cwd": ROOT}


@pytest.mark.parametrize("words", [["--help"], ["fit", "--help"]])
def test_help_imports_no_numerical_library(words):
    done = subprocess.run([sys.executable, "-X", "importtime", *COMMAND[1:], *words], **PIPES, check=True)
    imported = {line.rpartition("|")[2].strip().partition(".")[0] for line in done.stderr.splitlines()}
    assert "typer" in imported
    assert imported.isdisjoint({"numpy", "scipy", "numba", "pandas", "matplotlib", "mpmath", "networkx"})


def test_a_closed_pipe_is_no_error_and_files_are_still_written(stars, tmp_path):
    reading, writing = os.pipe()
    os.close(reading)
    words = ["fit", *stars, "--method", "ls", "--out", tmp_path / "rows.csv"]
    done = subprocess.run([*COMMAND, *words], **PIPES | {"stdout": writing})
    os.close(writing)
    assert done.returncode == 0
    assert "Error" not in done.stderr
    assert (tmp_path / "rows.csv").exists()


def test_a_long_search_shows_progress_and_ctrl_c_prints_what_is_known():
    # A flat valley of five dimensions keeps the search busy.
    words = ["minimize", "(a*b*c - d*e*f)^2 + a*b - b*a*cos(0*c)", "--bounds", "1:4", "--xtol", "1e-9", "--json"]
    with subprocess.Popen(
        [*COMMAND, *words, "--workers", "1"], **PIPES, preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)
    ) as process:
        progress = next(line for line in process.stderr if "boxes examined" in line)
        process.send_signal(signal.SIGINT)
        out, err = process.communicate(timeout=60)
    assert "gap" in progress
    assert process.returncode == 3
    assert "interrupted" in err
    low, high = json.loads(out)["minimum"]
    assert low <= 0 <= high
