"""Gröbner bases against Singular's, in both ways of running the kernels."""

import math
import random
import shutil
import subprocess
import sys
from importlib import import_module

import pytest
from flint import nmod_mpoly, nmod_mpoly_ctx, nmod_poly

from robustfit.algebra import groebner, interpreter, packing
from robustfit.algebra.kernels import monomials, preprocessing
from tests.robustfit.algebra.systems import PRIME, cyclic, katsura, ring_of

COMPILED = "robustfit.algebra.kernels.compiled"
needs_singular = pytest.mark.skipif(not shutil.which("Singular"), reason="Singular is not installed")


def choose(way, monkeypatch):
    if way == "compiled":
        import_module(COMPILED)
    else:
        monkeypatch.delitem(sys.modules, COMPILED, raising=False)
        monkeypatch.setattr(interpreter, "FREE_WORK", math.inf)


@pytest.fixture(params=["interpreted", "compiled"])
def way(request, monkeypatch):
    choose(request.param, monkeypatch)
    return request.param


def random_polynomial(rng, ring, variables, terms, degree):
    monomials = (math.prod(rng.choices(variables, k=rng.randint(0, degree))) for _ in range(terms))
    return sum((rng.randrange(1, ring.modulus()) * each for each in monomials), ring.constant(0))


def random_case(seed):
    """A system, weights and a polynomial to reduce. Its few variables may lie far apart in a large ring."""
    rng = random.Random(seed)
    prime = rng.choice([2, 3, 101, 32003, PRIME, PRIME, 2147483629])
    ring = ring_of(rng.choice([6, 6, 25, 130]), prime, rng.choice(["lex", "deglex", "degrevlex"]))
    variables = rng.sample(ring.gens(), rng.randint(2, 5))
    count = len(variables) + rng.choice([-1, 0, 0, 0, 1])
    system = [random_polynomial(rng, ring, variables, rng.randint(2, 5), 3) for _ in range(count)]
    if rng.random() < 0.5:
        point = [rng.randrange(prime) for _ in ring.gens()]
        system = [each - each(*point) for each in system]
    weights = [rng.randint(1, 4) if seed % 2 else 1 for _ in ring.gens()]
    return system, weights, random_polynomial(rng, ring, [*variables, ring.gen(0)], 6, 4)


def singular(cases):
    """For each case: the dimension (-1 if infinite), the normal form of its polynomial, and the reduced basis."""
    script = "option(redSB); option(redTail);"
    for k, (system, weights, extra) in enumerate(cases):
        ring = extra.context()
        unused = [name for j, name in enumerate(ring.names()) if all(each.degrees()[j] <= 0 for each in system)]
        script += f"""
            ring r{k} = {ring.modulus()}, ({",".join(ring.names())}), wp({",".join(map(str, weights))}); short = 0;
            ideal g = std(ideal({",".join(map(str, system))}));
            print(string(vdim(std(g + ideal({",".join(["0", *unused])}))), ",", reduce({extra}, g), ",", g));"""
    done = subprocess.run(["Singular", "-q"], input=script + "quit;", capture_output=True, text=True, check=True)
    for line, (*_, extra) in zip(done.stdout.splitlines(), cases, strict=True):
        dimension, *texts = line.split(",")
        yield int(dimension), *(nmod_mpoly(text, extra.context()) for text in texts)


def assert_as_singular(cases):
    dimensions = []
    for (system, weights, extra), (dimension, remainder, *elements) in zip(cases, singular(cases), strict=True):
        basis = groebner(system, weights)
        assert basis.dimension == (None if dimension < 0 else dimension), system
        assert basis.reduce(extra) == remainder, system
        # So the leading monomials are the same, given that our polynomials lie in the ideal.
        assert not any(basis._normal_forms(elements)), system
        assert len(basis._f4.leading_monomials()) == sum(map(bool, elements))
        dimensions.append(basis.dimension)
    return dimensions


@needs_singular
def test_random_systems_agree_with_singular(way):
    dimensions = assert_as_singular([random_case(seed) for seed in range(300 if way == "compiled" else 60)])
    assert {None, 0, 1, 2} < set(dimensions)


@needs_singular
@pytest.mark.parametrize("prime", [2, 7, 32003, PRIME])
def test_large_matrices_agree_with_singular(prime, monkeypatch):
    choose("compiled", monkeypatch)
    systems = [katsura(6, prime), cyclic(6, prime), cyclic(6, prime)[:-1]]
    cases = [(each, [1] * each[0].context().nvars(), each[1] ** 2 + each[0].context().gen(0) ** 7) for each in systems]
    assert_as_singular([*cases, (cyclic(5, prime), [3, 1, 2, 5, 1], ring_of(5, prime).gen(3) ** 9)])


@needs_singular
def test_high_exponents_agree_with_singular(way):
    x, y, z = ring_of(3).gens()
    cases = [
        ([x**31 - y, x * y**31 - z, z**2 - x], [1, 1, 1], x**40),
        ([x - y**20, z - x**20, y * z - 1], [30, 1, 700], x * z),
        ([x**20 * y - z**3, y**20 * z - x, z**20 * x - y**2], [1, 2, 1], (x * y * z) ** 31),
        ([x**2500 - y, y**2 - 3, z - x], [1, 1, 1], z**5001),
        ([x - y**30, y * z], [31, 1, 1], x**30 + z),
        ([x**2 - 2], [1, 1, 1], x**70 * y**3000),
    ]
    assert_as_singular(cases)


def test_known_numbers_of_solutions(monkeypatch):
    choose("compiled", monkeypatch)
    assert [groebner(system).dimension for system in (katsura(8), cyclic(7), cyclic(4))] == [256, 924, None]
    x, y, z = ring_of(3).gens()
    assert groebner([x**1000, y**1000, z**1000, x * y * z]).dimension == 1000**3 - 999**3
    assert [groebner(system).dimension for system in ([x - x], [x, x - 1], [y**2], [x * y])] == [1, 0, 2, None]


def test_both_ways_count_the_same_work(monkeypatch):
    cases = [(cyclic(5), None), (katsura(5), None), *(random_case(seed)[:2] for seed in range(20))]
    choose("compiled", monkeypatch)
    compiled = [groebner(*case).work for case in cases]
    choose("interpreted", monkeypatch)
    assert [groebner(*case).work for case in cases] == compiled


def test_parametrise_finds_planted_values(way):
    x, y, z, _ = ring_of(4).gens()
    basis = groebner([x + y - 5, x * y - 6, z**2 - x])
    f, (first, second) = basis.parametrise([x, y], [1, 10])
    assert f == nmod_poly([-32, 1], PRIME) * nmod_poly([-23, 1], PRIME)
    assert [(int(first(root)), int(second(root))) for root in (32, 23)] == [(2, 3), (3, 2)]
    assert basis.parametrise([x, y], [1, 1]) is None and basis.parametrise([x, z], [1, 0]) is None
    assert basis.parametrise([x + y, x - x], [-1, 4]) == (nmod_poly([5, 1], PRIME), [5, 0])
    assert basis.parametrise([x, z], [3, 1])[0].degree() == basis.dimension == 4
    assert groebner([x, x - 1]).parametrise([x], [1]) == (1, [0])


def test_parametrise_solves_the_system(way):
    system = katsura(4)
    f, images = groebner(system).parametrise(system[0].context().gens(), [3, 1, 4, 15, 9])
    assert f.degree() == 16
    for polynomial in system:
        terms = (int(c) * math.prod(g ** int(e) for g, e in zip(images, m, strict=True)) for m, c in polynomial.terms())
        assert sum(terms) % f == 0


def test_colliding_hashes_change_nothing(monkeypatch):
    choose("interpreted", monkeypatch)
    system = katsura(3)
    power = system[0].context().gen(1) ** 6
    expected = groebner(system).reduce(power)
    for module in (monomials, preprocessing, packing):
        monkeypatch.setattr(module, "HASH_PRIME", 2)
    assert groebner(system).reduce(power) == expected != 0


@pytest.mark.parametrize("names", [("a*b", "x^2"), ("2", "k + 1"), ("x(0)", "x'"), ("x", "xx")])
def test_any_names_will_do(names):
    x, y = nmod_mpoly_ctx.get(names, modulus=101).gens()
    basis = groebner([x - 2 * y**2, y**3 - 5])
    assert basis.dimension == 3 and basis.reduce(x * y) == 10


def test_bad_input_is_refused():
    x, y, z = ring_of(3).gens()
    other = ring_of(2).gen(0)
    calls = {
        "at least one": lambda: groebner([]),
        "prime below": lambda: groebner([ring_of(1, 2**61 - 1).gen(0)]),
        "not 15": lambda: groebner([ring_of(1, 15).gen(0)]),
        "each of the 3": lambda: groebner([x], [1, 1]),
        "a weight from 1": lambda: groebner([x], [1, 0, 1]),
        "one ring": lambda: groebner([x]).reduce(other),
        "finitely many": lambda: groebner([x * y]).parametrise([x], [1]),
        "no equation": lambda: groebner([x, y]).parametrise([z], [1]),
    }
    for words, call in calls.items():
        with pytest.raises(ValueError, match=words):
            call()
