import errno
import math
import os
import shutil
import signal
import subprocess
import sys
import time
import tracemalloc
from pathlib import Path

import numpy as np
import pytest

import intervals as iv
import robustfit as rf
from intervals.search.engine import workers
from tests.intervals.search.checks import assert_proved, encloses
from tests.replays import replays

SAMPLES = Path(__file__).parent / "checkpoints"
# Written out, a sum of squares hides its structure from interval arithmetic, and takes many boxes.
TEXT = "2*a^4 - 4*a^2 - 2*a^2*b + 2*b^2 - 2*b*c + 2*c^2 - 2*c*d + 2*d^2 - 2*d*e + 2*e^2 - 2*e*f + 2*f^2 - 2*f*g + g^2"
POINTS = [[sign * math.sqrt(2), *[2] * 6] for sign in (-1, 1)]


def hard(**options):
    return iv.minimize(TEXT, (-9, 9), **options)


def _without_time(result):
    return {key: value for key, value in result.to_dict().items() if key != "seconds"}


def test_the_result_does_not_depend_on_which_thread_finishes_first(monkeypatch):
    alone = hard(workers=1)
    assert_proved(alone, -4, POINTS)
    explore, rng = workers.explore, np.random.default_rng(0)
    monkeypatch.setattr(workers, "_SOLO_SECONDS", 0)
    monkeypatch.setattr(workers, "explore", lambda *job: (time.sleep(rng.random() / 200), explore(*job))[1])
    assert _without_time(hard(workers=2)) == _without_time(alone)
    assert_proved(hard(workers=5), -4, POINTS)


@pytest.mark.parametrize("budget", [{"max_boxes": 1}, {"max_boxes": 3000}, {"max_seconds": 1e-3}, {"max_memory": 0.01}])
def test_a_spent_budget_leaves_valid_bounds(budget):
    proof = hard(**budget)
    assert proof.status == "incomplete" and encloses(proof, -4) and next(iter(budget)) in proof.warnings[0]
    for point in POINTS:
        assert np.all((proof.cover.lo <= point) & (point <= proof.cover.hi), axis=1).any()


def test_past_its_share_of_memory_a_search_goes_depth_first():
    def largest_queue(megabytes):
        queue = []
        proof = hard(max_memory=megabytes, disable=["newton", "monotonicity"], max_boxes=3e5, progress=queue.append)
        assert "max_boxes" in proof.warnings[0]
        return max(step.remaining for step in queue)

    assert largest_queue(100) < 0.9 * largest_queue(1000)


def test_memory_stays_under_the_cap():
    tracemalloc.start()
    try:
        proof = iv.minimize("abs(a*b*c - 2)", (1, 4), xtol=1e-9, max_memory=20)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert "max_memory" in proof.warnings[0] and peak < 20 * 2**20


def test_memory_stays_under_the_cap_with_constraints():
    problem = {"f": "a^2 + b^2 + exp(c)", "bounds": (-2, 2), "constraints": "a^2 + b^2 + exp(c) >= 2", "xtol": 1e-9}
    iv.minimize(**problem, max_boxes=100)
    tracemalloc.start()
    try:
        proof = iv.minimize(**problem, max_memory=4)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert "max_memory" in proof.warnings[0] and peak < 4 * 2**20


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_stops_the_search_and_saves_it(tmp_path, number):
    usual = signal.signal(signal.SIGINT, signal.default_int_handler)
    sent = []

    def interrupt(progress):
        if progress.boxes > 2000 and not sent:
            sent.append(signal.raise_signal(number))

    try:
        stopped = hard(checkpoint=tmp_path / "c", progress=interrupt)
    finally:
        assert signal.signal(signal.SIGINT, usual) is signal.default_int_handler
    assert stopped.status == "incomplete" and "interrupted" in stopped.warnings[0] and encloses(stopped, -4)
    assert_proved(hard(checkpoint=tmp_path / "c"), -4, POINTS)


def test_resuming_with_small_budgets_finishes_and_then_only_reports(tmp_path):
    runs = [hard(checkpoint=tmp_path / "c", max_boxes=5000)]
    while runs[-1].status == "incomplete":
        runs.append(hard(checkpoint=tmp_path / "c", max_boxes=5000, workers=len(runs)))
        assert 0 < runs[-1].boxes - runs[-2].boxes <= 5000
    assert len(runs) > 2
    assert_proved(runs[-1], -4, POINTS)
    content = (tmp_path / "c").read_bytes()
    assert _without_time(hard(checkpoint=tmp_path / "c")) == _without_time(runs[-1])
    assert (tmp_path / "c").read_bytes() == content


def test_resuming_with_a_tighter_tolerance_meets_it(tmp_path):
    loose = iv.minimize("abs(x - 0.3) + x/2", (-1, 1), rtol=0.1, checkpoint=tmp_path / "c")
    assert loose.minimum[1] - loose.minimum[0] > 1e-6
    assert_proved(iv.minimize("abs(x - 0.3) + x/2", (-1, 1), checkpoint=tmp_path / "c"), 0.15, [[0.3]])


def test_sets_and_roots_resume_too(tmp_path):
    for name, run in {
        "pave": lambda **options: iv.pave("x^2 + y^2", (1, 2), (-3, 5), **options),
        "roots": lambda **options: iv.roots("sin(x)", (0.5, 100), **options),
    }.items():
        assert run(checkpoint=tmp_path / name, max_boxes=200).status == "incomplete"
        resumed = run(checkpoint=tmp_path / name)
        assert resumed.status == "proved"
        assert len(resumed.roots) == 31 if name == "roots" else resumed.inner_volume <= math.pi <= resumed.outer_volume


def test_format_1_still_opens(tmp_path, data_dir):
    shutil.copytree(SAMPLES, tmp_path, dirs_exist_ok=True)
    proof = hard(checkpoint=tmp_path / "minimize-format-1", max_boxes=1)
    assert proof.boxes == 3
    assert_proved(hard(checkpoint=tmp_path / "minimize-format-1"), -4, POINTS)
    for method, minimum in [("lts", 3.431334424), ("mm", 28.76785317)]:
        path = tmp_path / f"{method}-format-1"
        fit = rf.fit("calls ~ year", data_dir / "phones.csv", method=method, verify=True, checkpoint=path)
        assert fit.proof.status == "proved" and encloses(fit.proof, minimum, 1e-7)


def test_format_1_opens_where_one_expression_is_part_of_another(tmp_path):
    shutil.copytree(SAMPLES, tmp_path, dirs_exist_ok=True)
    zeros = iv.roots(
        ["x*y + sin(5*x)", "x*y"], {"x": (-2, 2), "y": (-1, 2)}, checkpoint=tmp_path / "roots-format-1", max_boxes=50
    )
    path, box = tmp_path / "pave-format-1", {"x": (-2, 2), "y": (-2, 2)}
    paving = iv.pave(["x^2 + y^2", "x"], [(0, 1), (0, 0.5)], box, checkpoint=path)
    assert paving.inner_volume <= math.pi / 6 + math.sqrt(3) / 4 <= paving.outer_volume
    assert all("has format 1" in result.warnings[0] for result in (zeros, paving))
    assert not iv.pave(["x^2 + y^2", "x"], [(0, 1), (0, 0.5)], box, checkpoint=path).warnings
    with pytest.raises(iv.InputError, match="another problem"):
        iv.pave(["x^2 + y^2", "y"], [(0, 1), (0, 0.5)], box, checkpoint=path)


def two_decays(**options):
    t = np.arange(1, 21) / 2
    y = np.round(3 * np.exp(-0.3 * t) + 5 * np.exp(-2 * t), 2)
    model = "y ~ a*exp(-k*t) + b*exp(-m*t)"
    return rf.fit(model, {"t": t, "y": y}, "ls", bounds=(0.01, 10), verify=True, **options)


def test_format_2_still_opens(tmp_path, data_dir):
    shutil.copytree(SAMPLES, tmp_path, dirs_exist_ok=True)
    fit = two_decays(checkpoint=tmp_path / "amplitudes-format-2")
    assert fit.proof.status == "proved" and "ordering" in fit.proof.discarded
    assert [cluster.box["k"][0] for cluster in fit.proof.minimizers] == pytest.approx([0.3, 2], rel=0.02)
    fit = rf.fit("y ~ .", data_dir / "wood.csv", "lts", verify=True, checkpoint=tmp_path / "rows-format-2")
    assert fit.proof.status == "proved" and fit.proof.boxes < 50_000 and encloses(fit.proof, 1.16791242e-4, 1e-7)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda content: content[:-50], "damaged"),
        (lambda content: content[:-99] + bytes([content[-99] ^ 1]) + content[-98:], "damaged"),
        (lambda content: b"", "not a checkpoint"),
        (lambda content: b"x,y\n1,2\n", "not a checkpoint"),
        (lambda content: content.replace(b"checkpoint 1", b"checkpoint 3", 1), "newer format"),
    ],
)
def test_a_bad_checkpoint_is_refused_and_left_alone(tmp_path, spoil, message):
    content = spoil((SAMPLES / "minimize-format-1").read_bytes())
    (tmp_path / "c").write_bytes(content)
    with pytest.raises(iv.InputError, match=message):
        hard(checkpoint=tmp_path / "c")
    assert (tmp_path / "c").read_bytes() == content


def test_the_checkpoint_of_another_problem_is_refused(tmp_path):
    hard(checkpoint=tmp_path / "c", max_boxes=10)
    for text, bounds in [(TEXT + " + 1", (-9, 9)), (TEXT, (-9, 8))]:
        with pytest.raises(iv.InputError, match="another problem"):
            iv.minimize(text, bounds, checkpoint=tmp_path / "c")
    with pytest.raises(iv.InputError, match="does not exist"):
        hard(checkpoint=tmp_path / "missing" / "c")


def test_a_full_disk_keeps_the_previous_checkpoint(tmp_path, monkeypatch):
    hard(checkpoint=tmp_path / "c", max_boxes=100)
    content = (tmp_path / "c").read_bytes()

    def full(descriptor):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(os, "fsync", full)
    proof = hard(checkpoint=tmp_path / "c", checkpoint_seconds=1e-3)
    assert proof.status == "proved" and "could not be saved" in proof.warnings[0]
    assert (tmp_path / "c").read_bytes() == content and os.listdir(tmp_path) == ["c"]


KILLED = """
import os, signal, sys
import intervals as iv
from intervals.search.engine import checkpoint

text, path, fatal = sys.argv[1], sys.argv[2], int(sys.argv[3])
encode, parts = checkpoint._encode, 0

def dying(*arguments):
    global parts
    for part in encode(*arguments):
        if (parts := parts + 1) == fatal:
            os.kill(os.getpid(), signal.SIGKILL)
        yield part

checkpoint._encode, checkpoint._SAVING_SHARE = dying, 100
iv.minimize(text, (-9, 9), checkpoint=path, checkpoint_seconds=1e-6)
"""


def test_kills_in_the_middle_of_a_write_lose_nothing(tmp_path):
    for fatal in (1, 23, 17):
        command = [sys.executable, "-c", KILLED, TEXT, tmp_path / "c", str(fatal)]
        assert subprocess.run(command, cwd=Path(iv.__file__).parents[1], check=False).returncode == -signal.SIGKILL
    assert (tmp_path / "c").exists()
    assert_proved(hard(checkpoint=tmp_path / "c"), -4, POINTS)


@pytest.fixture(scope="module")
def client():
    distributed = pytest.importorskip("distributed")
    hard(max_boxes=1000)  # so that the workers find compiled kernels
    with (
        distributed.LocalCluster(
            n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0"
        ) as cluster,
        distributed.Client(cluster) as client,
    ):
        yield client


def test_a_cluster_reaches_the_same_proof(client, data_dir):
    assert_proved(hard(scheduler=client), -4, POINTS)
    address = client.scheduler.address
    proof = rf.fit("Y ~ .", data_dir / "hbk.csv", method="lts", verify=True, scheduler=address).proof
    assert proof.status == "proved" and encloses(proof, 2.947302395886, 1e-12)
    assert proof.outliers.proved == tuple(range(10))


def test_threads_and_a_cluster_keep_to_constraints(client, monkeypatch):
    problem = {"f": "a*b*c*d + a + b^3", "bounds": (-3, 3), "constraints": "a^2 + b^2 + c^2 + d^2 = 7; a*c <= b*d"}
    alone = iv.minimize(**problem, workers=1)
    monkeypatch.setattr(workers, "_SOLO_SECONDS", 0)
    assert alone.status == "proved" and _without_time(iv.minimize(**problem, workers=2)) == _without_time(alone)
    spread = iv.minimize(**problem, scheduler=client)
    assert spread.status == "proved" and encloses(spread, alone.minimum[1], 1e-9)


def test_a_cluster_keeps_the_leaves_of_a_certificate(client):
    assert replays(iv.minimize, "sin(x*y) + (x^2 + y^2)/9", (-9, 9), scheduler=client)
    assert replays(rf.fit, "y ~ x", {"x": range(7), "y": [0, 2, 3, 9, 8, 10, 13]}, "lms", verify=True, scheduler=client)


def test_a_killed_worker_loses_no_box(client):
    undisturbed, victims = hard(scheduler=client), list(client.run(os.getpid).values())[:1]

    def kill(progress):
        if victims and progress.boxes > 0 and progress.remaining > 1000:
            os.kill(victims.pop(), signal.SIGKILL)

    assert _without_time(hard(scheduler=client, progress=kill)) == _without_time(undisturbed)
    assert not victims


def test_a_scheduler_that_is_not_there(monkeypatch):
    import socket

    pytest.importorskip("distributed")
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        with pytest.raises(iv.InputError, match="dask scheduler"):
            hard(scheduler=f"tcp://127.0.0.1:{reserved.getsockname()[1]}")
    with pytest.raises(iv.InputError, match="Client or an address"):
        hard(scheduler=3)
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(iv.InputError, match=r"\.\[dask\]"):
        hard(scheduler=3)
