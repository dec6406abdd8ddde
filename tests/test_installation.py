"""What a fresh process sees."""

import os
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parent.parent

FIRST = (
    "import robustfit as rf; rf.fit('y ~ exp(a*x)', {'x': [1, 2, 3], 'y': [2, 4, 9]}, 'ls', bounds=(0, 2), verify=True)"
)
LATER = """
import intervals as iv, robustfit as rf
data = {'x': [1, 2, 3, 4, 5, 6], 'y': [2.1, 4, 9, 7.7, 10.5, 12.2]}
for method in ('mm', 's', 'l1', 'lms', 'lts'):
    rf.fit('y ~ x', data, method, verify=True, weights='x')
rf.feasible('y ~ a*tanh(x/b)', data, bounds=(1, 99), error=1, outliers='auto', max_boxes=500)
iv.minimize('gamma(x) + abs(y)', (0.5, 2)), iv.pave('x*y', (0, 1), (-1, 1), xtol=0.5), iv.roots('cos(x) - x', (0, 1))
"""


def _python(code, folder=ROOT, **variables):
    environment = {**os.environ, "PYTHONPATH": str(ROOT), **variables}
    return subprocess.run([sys.executable, "-c", code], cwd=folder, env=environment, capture_output=True, text=True)


def test_only_the_first_proof_compiles(tmp_path):
    first, later = (_python(code, NUMBA_CACHE_DIR=str(tmp_path)) for code in (FIRST, LATER))
    assert first.returncode == 0 and first.stderr.count("Compiling") == 1
    assert (later.returncode, later.stderr) == (0, "")


def test_kernels_work_where_nothing_can_be_written():
    code = """
from numba.core import caching
caching.CacheImpl._locator_classes = []
import intervals as iv
print((iv.Interval(1, 2) * 3).hi)
"""
    assert _python(code).stdout == "6.0\n"


def test_another_package_called_intervals_is_named(tmp_path):
    (tmp_path / "intervals.py").touch()
    assert "unrelated PyPI package" in _python("import robustfit", tmp_path).stderr
