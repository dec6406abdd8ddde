"""Remove one rounding margin at a time from a copy of the source, and report each whose loss no test notices.

    python benchmarks/mutations.py [WORD ...]

With words, only the mutations whose file or text holds one of them are tried. Calls of the functions in `sums.py` are
found in the source; any other margin needs a line in `WRITTEN`. Each names a test that compiles only what it checks.
"""

import ast
import os
import re
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

ROOT = Path(__file__).resolve().parent.parent
BALLS = "tests/intervals/arithmetic/test_balls.py"
ROWS = "tests/robustfit/verified/test_rows.py"
COSTS = "tests/robustfit/verified/test_margins.py"

# For each file and its tests: the text of a margin, what is left without it, and the tests to pick by name.
WRITTEN = {
    ("intervals/search/tests/chains.py", "tests/intervals/search/test_structure.py"): [
        ("np.nextafter(a + b, -np.inf)", "a + b", "rounded_down"),
    ],
    ("intervals/search/constraints/safe_bounds.py", "tests/intervals/search/test_relaxation.py"): [
        ("add(*total, *term)", "(total[0] + term[1], total[1] + term[1])", "exact_optimum"),
        ("rest[0, j] != 0 or rest[1, j] != 0", "abs(rest[0, j]) > 1e-12", "exact_optimum"),
    ],
    ("robustfit/checker/arithmetic.py", "tests/robustfit/checker/test_enclosing.py"): [
        ("np.minimum(x * (1 - STEP), x * (1 + STEP))", "x", "operations"),
        ("np.maximum(x * (1 - STEP), x * (1 + STEP))", "x", "operations"),
        ("np.fmin(y, z))) - TINY", "np.fmin(y, z)))", "operations"),
        ("np.fmax(y, z))) + TINY", "np.fmax(y, z)))", "operations"),
        (" + TINY * (hi > 0)", "", "squares"),
        ("(self.lo.shape[-1] + 1) * STEP", "0.0", "sums"),
        ("STEP * (abs(points) @ (2 * x.size.hi)) + TINY", "TINY", "sums"),
        ("(2 * x.size.hi)) + TINY", "(2 * x.size.hi))", "sums"),
        ("down(middle) - (up(radius) + 2 * TINY)", "down(middle)", "balls"),
        ("up(middle) + (up(radius) + 2 * TINY)", "up(middle)", "balls"),
    ],
    ("robustfit/costs/bounds/bilinear.py", COSTS): [
        ("add_down(near, mul_down(share, sub_down(far, near)))", "near + share * (far - near)", "chord_cuts"),
        (
            "div_down(sub_down(at_near, ceiling), sub_up(at_near, at_far))",
            "(at_near - ceiling) / (at_near - at_far)",
            "chord_cuts",
        ),
    ],
    ("intervals/arithmetic/sums.py", "tests/intervals/arithmetic/test_sums.py"): [
        ("_ULP = 2.0**-52", "_ULP = 0.0", ""),
        ("_ULP = 2.0**-52", "_ULP = 2.0**-53", ""),
        ("_UNDERFLOWS = 2.0**-1000", "_UNDERFLOWS = 0.0", ""),
        ("magnitude * ((terms + 4) * _ULP)", "0.0", ""),
        ("magnitude * ((terms + 4)", "magnitude * ((terms)", ""),
        ("* ((terms + 4) * _ULP) + _UNDERFLOWS", "* ((terms + 4) * _ULP)", ""),
        ("(1 + (terms + 4) * _ULP)", "1", ""),
        ("(1 + (terms + 4)", "(1 + (terms)", ""),
        ("(1 + (terms + 4) * _ULP) + _UNDERFLOWS", "(1 + (terms + 4) * _ULP)", ""),
        ("(1 - (terms + 4) * _ULP)", "1", ""),
        ("(1 - (terms + 4)", "(1 - (terms)", ""),
        (" - _UNDERFLOWS", "", ""),
        ("np.minimum(total, _LARGEST)", "total", ""),
        ("2 * error_bound", "0 * error_bound", ""),
        ("2 * error_bound", "error_bound", ""),
        ("np.fmax(", "np.maximum(", ""),
    ],
    ("intervals/arithmetic/linear.py", "tests/intervals/arithmetic/test_linear.py"): [
        ("(inner + 8) * 2.0**-53", "8 * 2.0**-53", "blas"),
        ("(b_rad + allowance)", "b_rad", "blas"),
        ("np.maximum(gamma * b_size, tiny)", "gamma * b_size", "blas"),
        ("growth = 1 + 4 * gamma", "growth = 1", "blas"),
        ("* growth + tiny", "* growth", "blas"),
    ],
    ("intervals/arithmetic/balls.py", BALLS): [
        ("FLOOR = 2.0**-400", "FLOOR = 0.0", "underflows"),
        ("SLACK = 1 + 2.0**-30", "SLACK = 1.0", "outward"),
        ("2 * U * abs(self.tail))", "0.0)", "outward"),
        ("abs(power_of_two) + FLOOR", "abs(power_of_two)", "scaling"),
        ("U * (abs(tails) + abs(tail))", "U * abs(tail)", "edges and add"),
        ("U * (abs(tails) + abs(tail))", "U * abs(tails)", "edges and add"),
        ("abs(partial) + abs(tail) + ", "abs(tail) + ", "edges and mul"),
        ("abs(partial) + abs(tail) + ", "abs(partial) + ", "edges and mul"),
        (" + abs(self.tail * whole)", "", "edges and mul"),
        ("(abs(self.head + self.tail) + self.error)", "abs(self.head + self.tail)", "edges and mul"),
        ("inherited + rounding + FLOOR", "inherited + rounding", "edges and mul"),
        ("other.error + U * abs(divisor)", "other.error", "last_step"),
        ("abs(divisor) - 2 * doubt", "abs(divisor)", "edges and div"),
        ("rest.error + abs(rest.tail)", "rest.error", "last_step"),
        (" + U * abs(tail) + FLOOR", " + FLOOR", "last_step"),
        (" + U * abs(tail) + FLOOR", " + U * abs(tail)", "last_step"),
        ("2 * size * size / guess + FLOOR", "FLOOR", "root"),
        ("2 * size * size / guess + FLOOR", "2 * size * size / guess", "root"),
        ("2 * U * U * abs(head)", "0.0", "constants"),
        ("sizes, 2 * size", "sizes, size", "slowly"),
        ("2 * k + 2 + roundings", "2 * k + 2", "slowly"),
        ("2 * k + 2 + roundings", "2 + roundings", "slowly"),
        ("Fraction(101, 100)", "1", "slowly"),
    ],
    ("intervals/arithmetic/exponential.py", BALLS): [
        ("TINY = 2.0**-56", "TINY = 2.0**-46", "within_an_ulp"),
        ("Span(x, up(x))", "Span(x, x)", "within_an_ulp"),
        ("Span(down(x), x)", "Span(x, x)", "within_an_ulp"),
        ("fma(square, series.error(roundings=3),", "fma(square, 0.0,", "test_exponential"),
        ("fma(abs(t), 2.0**-41,", "fma(abs(t), 0.0,", "test_exponential"),
        ("abs(k) * 2.0**-109", "0.0", "test_exponential"),
        ("fma(abs(tail), U, g.error)", "g.error", "adding_one"),
        ("3 * x.error", "x.error", "exponential_of_a_ball"),
        ("3 * x.error, 0.0) + FLOOR", "3 * x.error, 0.0)", "exponential_of_a_ball"),
        ("maximum(0.125,", "maximum(8.0,", "exponential_of_a_ball"),
        ("g.widened(FLOOR)", "g", "exponential_of_a_tiny"),
        (".widened(2.0**-140)", "", "within_an_ulp"),
        ("Span(-1.0, U - 1)", "Span(-1.0, -1.0)", "within_an_ulp"),
        (".widened(2.0**-199)", "", "short_series"),
        ("x * x * x * U", "0.0", "short_series"),
        ("series.error(roundings=3) + U / 4", "U / 4", "test_logarithm"),
        (" + U / 4", "", "leaves_out"),
        ("abs(head) * 2.0**-96", "0.0", "test_logarithm"),
        (" + U * abs(d)", "", "logarithm_of_a_ball"),
        ("doubt + size * size + FLOOR", "doubt + FLOOR", "logarithm_of_a_ball"),
        ("doubt + size * size + FLOOR", "doubt + size * size", "logarithm_of_a_ball"),
        ("x * x * (abs(x) + U)", "x * x * U", "short_series"),
        ("x * x * (abs(x) + U)", "x * x * abs(x)", "short_series"),
        ("shared_log_ball(x).widened(FLOOR)", "shared_log_ball(x)", "short_series"),
    ],
    ("intervals/arithmetic/trigonometric.py", BALLS): [
        ("2.0**-156, U * abs(tail)", "0.0, U * abs(tail)", "reduction"),
        ("2.0**-156, U * abs(tail)", "2.0**-156, 0.0", "reduction"),
        (".widened(2.0**-147)", "", "reduction"),
        ("fma(abs(cube), series.error(roundings=3),", "fma(abs(cube), 0.0,", "reduced_angle"),
        ("1 / 32, 8 * U", "0.0, 8 * U", "leaves_out"),
        ("1 / 32, 8 * U", "1 / 32, 0.0", "reduced_angle"),
        ("1 / 7, 8 * U", "0.0, 8 * U", "reduced_angle"),
        ("1 / 7, 8 * U", "1 / 7, 0.0", "reduced_angle"),
        ("minimum(square, U), 6 * U", "minimum(square, U), 0.0", "reduced_angle"),
        ("series.error(roundings=4)", "0.0", "reduced_angle"),
        ("2 * start.angle.error", "0.0", "test_sine"),
        ("-2 * end.angle.error", "0.0", "test_sine"),
        (".widened(FLOOR)", "", "cosine_of_a_tiny"),
        ("abs(cube) * series.error(roundings=3) + ", "", "arctangent"),
        (" + abs(t) * (square + abs(t) + U)", "", "leaves_out"),
        ("where(x > 1, 2.0**-100, 0.0)", "0.0", "arctangent"),
    ],
    ("intervals/arithmetic/special.py", BALLS): [
        ("(abs(a) + abs(b)) * 10 * U + FLOOR", "FLOOR", "error_function"),
        ("10 * U + FLOOR", "10 * U", "error_function"),
        ("Span(1 - U, 1.0)", "Span(1.0, 1.0)", "error_function"),
        ("abs(d) * series.error(roundings=1)", "0.0", "log_gamma"),
        ("series.error(roundings=2) / x", "0.0", "stirling"),
        (".widened(2.0**-180)", "", "log_gamma"),
    ],
    ("robustfit/verified/subset_rows.py", ROWS): [
        ("+ self.blur - bonus", "- bonus", "blurred"),
        ("level / (1 - Interval(self.share))", "Interval(level)", "blurred"),
        ("(blur[:-1] + ", "(0 * blur[:-1] + ", "blurred"),
    ],
    ("robustfit/verified/subset_fits.py", ROWS): [
        ("value - steepness / divisor", "value", "guesses"),
        (" + self.drift", "", "guesses"),
        ("(1 - defect).lo", "(1 - 0 * defect).lo", "guesses"),
    ],
    ("intervals/ode/moving_doses.py", "tests/intervals/ode/test_doses.py"): [
        ('high[:, a], "right")', "high[:, a])", "graded"),
        ("Regularity.LIPSCHITZ, Regularity.SMOOTH)", "Regularity.SMOOTH, Regularity.SMOOTH)", "graded"),
        ("[shifts > 0], Regularity.DEFINED)", "[shifts > 0], Regularity.SMOOTH)", "graded"),
        ("[shifts > 1]", "[shifts > 9]", "two_jumps"),
        ("(waits >= 0)", "(waits >= -1)", "graded"),
        (" + constant(n - Fraction(x))", "", "no_double"),
    ],
    ("intervals/ode/lohner.py", "tests/intervals/ode/test_margins.py"): [
        ("around(2.0 * defect)", "around(0.0)", "inverse"),
    ],
    ("intervals/ode/polynomial_steps.py", "tests/intervals/ode/test_screening.py"): [
        ("around(work.vectors[0, i] + rounding)", "around(work.vectors[0, i])", ""),
        ("around(work.vectors[0, i] + rounding)", "around(rounding)", ""),
        (" - overshoot * file[work.slopes.results[i], 0]", "", ""),
        ("left_out += magnitude(model[m] - point)", "pass", ""),
    ],
    ("intervals/ode/rational.py", "tests/intervals/ode/test_rational.py"): [
        ("fused(work.tables.rounding, work.sizes[b], work.rests[b])", "work.rests[b]", ""),
        ("fused(rounding, plus_size(sizes[a], sizes[b]), ", "(", ""),
        ("fused(work.tables.rounding, work.sizes[rate], work.rests[rate])", "work.rests[rate]", ""),
        ("work.tables.growth, _UNDERFLOWS", "1.0, _UNDERFLOWS", ""),
        ("work.tables.growth, _UNDERFLOWS", "work.tables.growth, 0.0", ""),
    ],
    ("intervals/ode/refinement.py", "tests/intervals/ode/test_margins.py"): [
        ("np.nextafter(self.high - self.low, -np.inf)", "self.high - self.low", "spread"),
    ],
}

# What is left of a call without its margin.
CALLS = dict.fromkeys(["above", "below", "inline_above"], "({})") | {
    "error_bound": "0.0",
    "inline_error_bound": "0.0",
    "signed_sum_below": "({}).sum(axis=-1)",
}

# The files whose calls are not checked by the tests of the costs.
TESTS_OF_CALLS = {
    "intervals/ode/rational.py": "tests/intervals/ode/test_rational.py",
    "robustfit/verified/admissible.py": "tests/robustfit/verified/test_admissible.py",
    "robustfit/verified/elimination.py": "tests/robustfit/verified/test_elimination.py",
}

# Margins that no argument needs, and why. They stay, since they keep each step of a derivation valid on its own.
REDUNDANT = {
    ("inline_above(bracket, 2)", "(bracket)"): "the size of each term's value has the same floor",
    ("2 * size * size / guess + FLOOR", "2 * size * size / guess"): "the division before it has added FLOOR",
    (".widened(2.0**-140)", ""): "the error of k·ln 2 is 2^40 times what this covers",
    (".widened(2.0**-199)", ""): "the error of k·ln 2 is 2^90 times what this covers",
    ("shared_log_ball(x).widened(FLOOR)", "shared_log_ball(x)"): "the logarithm's own error is far larger",
    (".widened(2.0**-180)", ""): "the logarithm's own error is far larger",
    ("2 * start.angle.error", "0.0"): "no double but 0 is within its error of a multiple of π/2",
    ("-2 * end.angle.error", "0.0"): "no double but 0 is within its error of a multiple of π/2",
    ("below(form.least**2, 1)", "(form.least**2)"): "rounding is monotone, and the level is a double",
}


class Mutation(NamedTuple):
    file: str
    old: str
    new: str
    start: int
    tests: tuple[str, ...]

    def applied(self, source: str) -> str:
        return source[: self.start] + self.new + source[self.start + len(self.old) :]

    def __str__(self) -> str:
        line = source_of(self.file).count("\n", 0, self.start) + 1
        return f"{self.file}:{line}: `{self.old.strip()}` to `{self.new.strip()}`"


def source_of(file: str) -> str:
    return (ROOT / file).read_text(encoding="utf-8")


def mutations() -> Iterator[Mutation]:
    """Yield every mutation. A line of `WRITTEN` that does not match the source just once raises `LookupError`."""
    for (file, tests), margins in WRITTEN.items():
        source = source_of(file)
        for old, new, picked in margins:
            if source.count(old) != 1:
                raise LookupError(f"{file} holds `{old}` {source.count(old)} times, not once.")
            yield Mutation(file, old, new, source.index(old), (tests, "-k", picked))
    for path in sorted(path for package in ("intervals", "robustfit") for path in (ROOT / package).rglob("*.py")):
        file = path.relative_to(ROOT).as_posix()
        if re.search(r"from intervals\.arithmetic(\.sums)? import", source := source_of(file)):
            yield from _calls(file, source)


def _calls(file: str, source: str) -> Iterator[Mutation]:
    lines = source.split("\n")
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Call) and isinstance(node.func, ast.Name) and node.func.id in CALLS:
            *before, line = lines[: node.lineno]
            start = sum(len(other) + 1 for other in before) + len(line.encode()[: node.col_offset].decode())
            old, argument = (ast.get_source_segment(source, part) for part in (node, node.args[0]))
            yield Mutation(file, old, CALLS[node.func.id].format(argument), start, (TESTS_OF_CALLS.get(file, COSTS),))


def passes(copy: Path, tests: tuple[str, ...]) -> bool:
    """Run tests on the copy. Only a failed assertion counts against it, since a mere error shows nothing."""
    command = [sys.executable, "-B", "-m", "pytest", "-xq", "--tb=line", "-p", "no:cacheprovider", *tests]
    done = subprocess.run(command, cwd=copy, env=os.environ | {"PYTHONPATH": str(copy)}, capture_output=True, text=True)
    if done.returncode and "assert" not in done.stdout.lower():
        raise RuntimeError(done.stdout + done.stderr)
    return not done.returncode


def survives(copy: Path, mutation: Mutation) -> bool:
    (copy / mutation.file).write_text(mutation.applied(source_of(mutation.file)), encoding="utf-8")
    try:
        return passes(copy, mutation.tests)
    finally:
        shutil.copy2(ROOT / mutation.file, copy / mutation.file)


def main(words: list[str]) -> int:
    chosen = [mutation for mutation in mutations() if not words or any(word in str(mutation) for word in words)]
    counts = {"noticed": 0, "redundant": 0, "SURVIVED": 0}
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder)
        # The compiled kernels are copied too, so that a mutant compiles only what it changes.
        for name in ("intervals", "robustfit", "tests"):
            shutil.copytree(ROOT / name, copy / name)
        shutil.copy2(ROOT / "pyproject.toml", copy)
        if not passes(copy, tuple(dict.fromkeys(mutation.tests[0] for mutation in chosen))):
            sys.exit("The tests fail without any mutation.")
        for mutation in chosen:
            reason = REDUNDANT.get((mutation.old, mutation.new))
            outcome = "redundant" if reason else "SURVIVED" if survives(copy, mutation) else "noticed"
            counts[outcome] += 1
            print(f"{outcome:9}  {mutation}" + (f" ({reason})" if reason else ""), flush=True)
    print(", ".join(f"{count} {outcome.lower()}" for outcome, count in counts.items()))
    return int(counts["SURVIVED"] > 0)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
