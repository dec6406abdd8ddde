"""Work, memory, the deadline, and what is loaded when."""

import subprocess
import sys
from pathlib import Path

import pytest

from intervals._support import OutOfTimeError, time_limit
from robustfit.algebra import TooLargeError, TooMuchWorkError, dense, groebner, meter
from robustfit.algebra.warm_up import compiled_kernels
from tests.robustfit.algebra.systems import cyclic, katsura, ring_of


def in_new_process(code):
    start = "import sys\nfrom robustfit.algebra import *\nfrom tests.robustfit.algebra.systems import *\n"
    root = Path(__file__).parents[3]
    done = subprocess.run([sys.executable, "-c", start + code], cwd=root, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout.split()


def test_the_limit_on_work_is_exact():
    work = groebner(cyclic(5)).work
    assert groebner(cyclic(5), max_work=work).dimension == 70
    with pytest.raises(TooMuchWorkError):
        groebner(cyclic(5), max_work=work - 1)


def test_an_exponent_too_high_is_refused():
    x, y = ring_of(2).gens()
    for system in ([x ** (2**20) - 1], [x**70000000000000000000000], [x * y**600000 - 1, x**600001 - y**600000 * x]):
        with pytest.raises(TooLargeError, match="exponent"):
            groebner([*system, x**2 - y**600000], [10**6, 1])


def test_the_deadline_is_looked_at_often(monkeypatch):
    compiled_kernels()
    with time_limit(0.05), pytest.raises(OutOfTimeError):
        groebner(cyclic(10))
    steps, spend = [], meter.Meter.spend
    monkeypatch.setattr(meter.Meter, "spend", lambda self, work: (steps.append(work), spend(self, work)))
    with pytest.raises(TooMuchWorkError):
        groebner(katsura(14), max_work=5e8)
    assert max(steps) < 3e7


def test_a_basis_outlives_an_interruption(monkeypatch):
    basis, power = groebner(katsura(4)), ring_of(5).gen(2) ** 6
    expected, calls = basis.reduce(power), []
    monkeypatch.setattr(meter, "require_time", lambda: calls.append(None))
    basis.reduce(power)
    for last in range(len(calls)):
        answers = iter([1] * last + [0] + [1] * 10_000)
        monkeypatch.setattr(meter, "require_time", lambda answers=answers: 1 / next(answers))
        with pytest.raises(ZeroDivisionError):
            basis.reduce(power)
        assert basis.reduce(power) == expected


@pytest.mark.skipif(sys.platform != "linux", reason="reads the resident memory from /proc")
def test_memory_stays_within_the_limit():
    compiled_kernels()
    code = """
import re
from robustfit.algebra.warm_up import compiled_kernels
read = lambda key: 1024 * int(re.search(key + r":\\s*(\\d+)", open("/proc/self/status").read())[1])
compiled_kernels()
system, before = cyclic(10), read("VmRSS")
try:
    groebner(system, max_bytes=6e7)
except TooLargeError:
    print(read("VmHWM") - before)
"""
    assert 2e7 < int(*in_new_process(code)) < 6e7


def test_middling_systems_share_one_allowance_and_small_ones_need_none():
    compiled_kernels()
    code = """
from robustfit.algebra import interpreter
interpreter.FREE_WORK, interpreter._BEFORE_LOADING, interpreter._BEFORE_COMPILING = 1e6, 2e6, 2e6
works = [groebner(katsura(2)).work for _ in range(20)]
print(max(works) < 1e6 < sum(works) / 4, 1.5e6 < groebner(katsura(6)).work < 3e6, "numba" in sys.modules)
print({groebner(katsura(6)).dimension for _ in range(4)}, "numba" in sys.modules)
"""
    assert in_new_process(code) == ["True", "True", "False", "{64}", "True"]


def test_only_a_large_system_loads_numba_and_then_every_kernel_once():
    compiled_kernels()
    code = """
small = groebner(katsura(4))
print(small.parametrise(ring_of(5).gens(), [1, 2, 3, 5, 8])[0].degree(), "numba" in sys.modules)
large = groebner(katsura(7))
from robustfit.algebra.kernels.compiled import KERNELS
counts = lambda: {len(each.signatures) for each in vars(KERNELS).values() if hasattr(each, "signatures")}
print(large.dimension, large.work == groebner(katsura(7)).work, *counts())
x, y = ring_of(300, 7).gens()[::299]
groebner([x**5000 - y, y**2 - x * y]).reduce(x**6000), groebner(cyclic(6)).parametrise(ring_of(6).gens(), range(6))
print(*counts())
"""
    assert in_new_process(code) == ["16", "False", "128", "True", "1", "1"]


def test_many_solutions_are_parametrised_within_the_limits(monkeypatch):
    x, y = ring_of(2).gens()
    with pytest.raises(TooLargeError):
        groebner([x**300 - 2, y**300 - 3], max_bytes=1e7).parametrise([x, y], [1, 5])
    basis, looks = groebner([x**20 - 2, y**20 - 3], max_bytes=1e7), []
    monkeypatch.setattr(dense, "require_time", lambda: looks.append(None))
    f, (first, second) = basis.parametrise([x, y], [1, 5])
    assert (f.degree(), first**20 % f, second**20 % f) == (400, 2, 3)
    assert len(looks) > 400
