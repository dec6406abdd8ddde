"""Models with very many twins or very many equations keep to the deadline and to the memory."""

import math
import random
import time

import flint
import pytest

import robustfit as rf
from intervals._support import OutOfTimeError, time_limit
from robustfit.identifiability.uniqueness import routes
from robustfit.identifiability.uniqueness.input_output.work import TooCostlyError, Work
from robustfit.identifiability.uniqueness.points import TwinSet
from robustfit.identifiability.uniqueness.rational import ModularPoint, ring_of

PRIME = 2**31 - 1


def planted(columns):
    """Return twins at the roots 1, 2, ..., where each name has the values of its column."""
    t, size = flint.nmod_poly([0, 1], PRIME), len(next(iter(columns.values())))
    modulus, values = t**0, dict.fromkeys(columns, t * 0)
    for root in range(1, size + 1):
        values = {x: g + modulus * ((columns[x][root - 1] - g(root)) / modulus(root)) for x, g in values.items()}
        modulus *= t - root
    return TwinSet(ModularPoint(PRIME, {}), modulus, values)


@pytest.mark.parametrize("size", [1, 2, 3, 8, 31, 200])
def test_the_count_is_that_of_the_different_vectors(size):
    rng = random.Random(size)
    columns = {
        name: [rng.randrange(top) for _ in range(size)] for name, top in zip("abcd", (1, 2, 9, 999), strict=True)
    }
    points = planted(columns)
    for names in ("a", "b", "c", "d", "ab", "bc", "abcd"):
        assert points.count(names) == len({*zip(*(columns[name] for name in names), strict=True)})


def test_counting_and_wording_twins_end_at_the_deadline():
    t = flint.nmod_poly([0, 1], PRIME)
    many = TwinSet(ModularPoint(PRIME, {"a": 1}), t**8000 - 1, {"a": t + t**4001})
    began = time.process_time()
    with pytest.raises(OutOfTimeError), time_limit(0.01):
        many.count("a")
    assert time.process_time() - began < 0.5
    with pytest.raises(OutOfTimeError), time_limit(0):
        next(TwinSet(many.sample, t**2 - 1, {"a": t}).apart("a"))


def test_ten_thousand_twins_need_more_than_the_memory_given():
    result = rf.identify("y ~ a^100*x + b^100*x^2", max_seconds=10, max_memory=200)
    assert set(result.uniqueness.values()) == {"undecided"}
    assert "memory ran out" in result.multiplicity.reason


def test_the_equations_of_a_long_chain_count_against_the_memory(monkeypatch):
    links = (f"x{j}' = k{j - 1}*x{j - 1} - k{j}*x{j}; x{j}(0) = 0" for j in range(1, 25))
    monkeypatch.delattr(routes, "groebner")
    result = rf.identify(f"x0' = -k0*x0; x0(0) = 1; {'; '.join(links)}; y ~ x24", max_seconds=20, max_memory=1)
    assert "memory ran out" in result.multiplicity.reason


def test_a_sum_of_many_fractions_is_refused_before_it_is_multiplied_out():
    result = rf.identify("y ~ " + " + ".join(f"a{j}/(b{j} + x)" for j in range(16)), max_seconds=10)
    assert set(result.uniqueness.values()) == {"undecided"}
    assert "too many terms" in result.multiplicity.reason


def test_a_common_divisor_in_many_variables_is_not_begun():
    x = ring_of(120, PRIME).gens()
    common = x[0] + x[1]
    assert Work(math.inf, 1e7).gcd([common * x[2], common * sum(x)]) == common
    for other, max_bytes in [(sum(x), 1e6), (sum(x) ** 2, math.inf)]:
        with pytest.raises(TooCostlyError):
            Work(math.inf, max_bytes).gcd([common * x[2], common * other])
