"""The IEEE 1788 test vectors for bare intervals, read in place. Run with -s for the counts of each operation."""

import collections
import math
import operator
import re

import numpy as np

from intervals import Interval
from intervals.arithmetic.interval import enclose
from intervals.arithmetic.operations import Op

ENTIRE = Interval.entire()

# These must hold the expected intervals, which are the tightest.
APPROXIMATE = {
    **{name: getattr(np, name) for name in ("exp", "exp2", "expm1", "log", "log2", "log10", "sin", "cos", "tan")},
    **{name: getattr(np, name) for name in ("sinh", "cosh", "tanh", "hypot")},
    **{name: getattr(np, f"arc{name[1:]}") for name in ("asin", "acos", "atan")},
    "logp1": np.log1p,
    "exp10": lambda x: 10**x,
    "pow": lambda x, y: enclose(Op.POW, x, y),
    "pown": operator.pow,
    "fma": lambda x, y, z: x * y + z,
    "sqrRev": lambda c: enclose(Op.MIRROR, np.sqrt(c), ENTIRE),
    "sqrRevBin": lambda c, x: enclose(Op.MIRROR, np.sqrt(c), x),
    "mulRevTen": lambda b, c, x: Interval.hull(*(piece & x for piece in c.extended_divide(b))),
}
# These must give exactly what is expected.
TIGHTEST = {
    **{name: getattr(operator, name) for name in ("pos", "neg", "add", "sub", "mul", "abs")},
    **{name: getattr(np, name) for name in ("sqrt", "sign", "floor", "ceil", "trunc")},
    **{name: operator.attrgetter(name) for name in ("mid", "rad", "mag", "mig")},
    "div": operator.truediv,
    "recip": np.reciprocal,
    "sqr": np.square,
    "min": np.minimum,
    "max": np.maximum,
    "roundTiesToEven": np.rint,
    "intersection": operator.and_,
    "convexHull": operator.or_,
    "absRev": lambda c: enclose(Op.MIRROR, c, ENTIRE),
    "absRevBin": lambda c, x: enclose(Op.MIRROR, c, x),
    "mulRev": lambda b, c: enclose(Op.RATIO, c, b),
    "mulRevToPair": lambda b, c: c.extended_divide(b),
    "wid": operator.attrgetter("width"),
    "midRad": operator.attrgetter("mid", "rad"),
    "isEmpty": operator.attrgetter("is_empty"),
    "equal": operator.eq,
    "subset": lambda x, y: y.contains(x),
    "interior": lambda x, y: y.contains(x, strictly=True),
    "disjoint": lambda x, y: not x.overlaps(y),
}
OPERATIONS = APPROXIMATE | TIGHTEST


def read_number(word):
    # The suites' expected results take a decimal for the nearest double.
    return float.fromhex(word) if "x" in word else float(word)


def read_value(word):
    if word in ("true", "false"):
        return word == "true"
    if not word.startswith("["):
        return read_number(word)
    if word.strip("[] ") in ("empty", "entire"):
        return Interval.parse(word)
    return Interval(*map(read_number, word.strip("[]").split(",")))


def read_cases(folder):
    for path in sorted(folder.glob("*.itl")):
        text = re.sub(r"/\*.*?\*/|//[^\n]*", "", path.read_text(), flags=re.DOTALL)
        for name, *sides in re.findall(r"^\s*(\w+) ([^=;{}]*)=([^;]*);", text, flags=re.MULTILINE):
            if name in OPERATIONS and not re.search(r"\]_|nai", "".join(sides)):
                yield name, *([read_value(w) for w in re.findall(r"\[.*?\]|\S+", side.lower())] for side in sides)


def is_same(got, expected):
    return got == expected or (isinstance(expected, float) and math.isnan(expected) and math.isnan(got))


def test_every_case_is_contained(reference_dir):
    ran, tightest, failures = collections.Counter(), collections.Counter(), []
    for name, operands, expected in read_cases(reference_dir / "itf1788"):
        got = OPERATIONS[name](*operands)
        pairs = list(zip(got if isinstance(got, tuple) else [got], expected, strict=True))
        is_tightest = all(is_same(*pair) for pair in pairs)
        ran[name] += 1
        tightest[name] += is_tightest
        if not (is_tightest or (name in APPROXIMATE and all(ours.contains(theirs) for ours, theirs in pairs))):
            failures.append((name, operands, got, expected))
    print("\n| operation | cases | tightest |\n| --- | ---: | ---: |")
    print(*(f"| {name} | {ran[name]} | {tightest[name]} |" for name in sorted(ran)), sep="\n")
    print(f"| all | {ran.total()} | {tightest.total()} |")
    assert not failures
    assert set(ran) == set(OPERATIONS)
    assert tightest.total() > 0.9 * ran.total() > 4000
