import math
import random
import time
import tracemalloc
from dataclasses import replace

import flint
import numpy as np
import pytest

import robustfit as rf
from intervals._support import OutOfTimeError, time_limit
from robustfit.algebra.dense import echelon, product
from robustfit.identifiability.fields import Modular
from robustfit.identifiability.reading import subject_of
from robustfit.identifiability.series import seeded
from robustfit.identifiability.uniqueness import routes
from robustfit.identifiability.uniqueness.extra_states import rational_model
from robustfit.identifiability.uniqueness.input_output import relations
from robustfit.identifiability.uniqueness.input_output.relations import InputOutput
from robustfit.identifiability.uniqueness.input_output.resultants import resultant, trace
from robustfit.identifiability.uniqueness.input_output.trajectory import LONGEST, Derivative, Trajectory
from robustfit.identifiability.uniqueness.input_output.work import Work
from robustfit.identifiability.uniqueness.points import series_at
from robustfit.identifiability.uniqueness.rational import PolynomialSystem, Ratio, ring_of
from robustfit.identifiability.uniqueness.solving import Fibre
from robustfit.problem import Specification, bind

PRIME = 2**31 - 1
PRIMES = [65521, PRIME]
TWO_COMPARTMENTS = "x1' = -(p1 + p3)*x1 + p2*x2; x2' = p1*x1 - p2*x2; x1(0) = 1; x2(0) = 0; y ~ x2"
# From v(0) = 1, v is w for ever, and only a + a^2 shows. From any other start, a and a^2 show apart.
LOCKED = "w' = -w; v' = -v + (v - w)^2; x' = a*w + a^2*v; w(0) = 1; v(0) = {}; x(0) = 0; y1 ~ w; y2 ~ v; y3 ~ x"
# The last pivot is a cubic. The square plants a twin.
CHOLERA = (
    "S' = mu - bi*S*I - bw*S*W - mu*S + a*R; I' = bi*S*I + bw*S*W - (gam + mu)*I; W' = xi^2*(I - W);"
    "R' = gam*I - (mu + a)*R; S(0) = ?; I(0) = ?; W(0) = ?; R(0) = ?; y ~ k*I"
)


def unlimited():
    return Work(math.inf, math.inf)


def read(text, seed=0):
    model = rational_model(subject_of(bind(Specification(text))).experiment, {})
    return model, PolynomialSystem.of(model.experiment, model.experiment.signals), next(model.samples(seed))


def coefficients_of_outputs(model, sample, count):
    """Return the outputs' series by the recurrences of the local test."""
    start = seeded(sample.values, np.zeros((len(sample.values), 0), dtype=object))
    series = series_at(model.experiment, sample, Modular(0, sample.prime), start)
    return [[int(term[0]) for term in series.coefficients(model.experiment.outputs, k)] for k in range(count)]


def hold_at(found, system, sample, values):
    point = [values[name] % sample.prime for name in system.parameters]
    return (
        all((values[name] - sample.values[name]) % sample.prime == 0 for name in found.known)
        and not any(equation(*point) for equation in found.equations)
        and all(factor(*point) for factor in found.nonzero)
    )


def random_model(seed):
    rng = random.Random(seed)
    size = rng.randint(2, 3)
    rates = [[] for _ in range(size)]
    flows = [(j, rng.randrange(j))[:: rng.choice([1, -1])] for j in range(1, size)]
    flows += [(rng.randrange(size), rng.randrange(size)) for _ in range(2)]
    for k, (source, target) in enumerate(flows):
        other = rng.randrange(size)
        flow = f"k{k}{rng.choice(['', '', '^2'])}*x{source}" + rng.choice(["", "", f"*x{other}", f"/(3 + x{other})"])
        rates[source].append(f"- {flow}")
        rates[target] += [f"+ {flow}"] * (target != source)
    rng.choice(rates).append(rng.choice(["", "", "+ u(t)", "- t*x0"]))
    starts = rng.choice([["?"], ["?", "0", "1"]])
    lines = [f"x{j}' = 0 {' '.join(terms)}; x{j}(0) = {rng.choice(starts)}" for j, terms in enumerate(rates)]
    return "; ".join([*lines, *rng.choice([["y ~ x0"], ["y ~ c*x0"], ["y ~ x0", "z ~ x0 + c*x1"]])])


@pytest.mark.parametrize("prime", PRIMES)
@pytest.mark.parametrize(("rows", "columns", "rank"), [(1, 1, 1), (7, 12, 7), (40, 25, 11), (300, 280, 279)])
def test_products_and_echelon_forms_are_those_of_flint(prime, rows, columns, rank):
    rng = np.random.default_rng(rank)
    left, right = rng.integers(0, prime, (rows, rank)), rng.integers(0, prime, (rank, columns))
    right[:, 3::5] = 0
    exact = flint.nmod_mat(left.tolist(), prime) * flint.nmod_mat(right.tolist(), prime)
    matrix = product(left, right, prime)
    assert flint.nmod_mat(matrix.tolist(), prime) == exact
    form, (expected, count) = echelon(matrix, prime), exact.rref()
    assert form.rows()[np.argsort(form.pivots)].tolist() == [[*map(int, row)] for row in expected.tolist()[:count]]


@pytest.mark.parametrize("prime", PRIMES)
def test_the_longest_product_of_the_largest_limbs_is_exact(prime):
    _, system, sample = read("x' = -a*x; x(0) = 1; y ~ x")
    trajectory, series = Trajectory(system, replace(sample, prime=prime)), np.full(LONGEST, prime // 2 & ~0x8000)
    trajectory.extend, trajectory.series = lambda *_: None, lambda *_: series
    square = trajectory.wronskian([Derivative(0, 0)], [(2,)], LONGEST, unlimited())[:, 0]
    assert square.tolist() == [int(series[0]) ** 2 * (k + 1) % prime for k in range(LONGEST)]


def test_series_and_their_products_are_those_of_the_local_test():
    text = "x' = u(t) - a*x*z^2/(b + x); z' = x - t*z; x(0) = ?; z(0) = 1/a; y1 ~ x/z; y2 ~ z*u(t)"
    model, system, sample = read(text)
    first, second = (
        flint.nmod_poly([*one], sample.prime) for one in zip(*coefficients_of_outputs(model, sample, 32), strict=True)
    )
    monomials = [(0, 0), (3, 0), (1, 1), (2, 5)]
    found = Trajectory(system, sample).wronskian([Derivative(0, 2), Derivative(1, 0)], monomials, 30, unlimited())
    expected = [first.derivative().derivative() ** i * second**j for i, j in monomials]
    assert found.T.tolist() == [[int(one[k]) for k in range(30)] for one in expected]


@pytest.mark.parametrize("degrees", [(1, 1), (4, 1), (1, 3), (2, 2), (5, 2), (3, 4)])
def test_resultants_are_those_of_flint(degrees):
    rng, (x, a, b) = random.Random(0), ring_of(3, PRIME).gens()
    f, g = (sum((rng.randrange(99) + rng.choice([a, b, a * b])) * x**k for k in range(top + 1)) for top in degrees)
    assert resultant(f, g, 0, unlimited()) in (f.resultant(g, 0), -f.resultant(g, 0))


def test_a_trace_is_the_sum_over_the_roots():
    x, a, b = ring_of(3, PRIME).gens()
    roots, polynomial = [a, b + 1, a * b], (a + 2) * (x - a) * (x - b - 1) * (x - a * b)
    for value in [Ratio(x**7 + a, b * (a * x + 1) ** 2 * (x * x + b)), Ratio(a + b, x**3), Ratio(x * x, a)]:
        found = trace(value, polynomial, 0, unlimited())
        expected = sum(flint.nmod(value[0](r(0, 5, 11), 5, 11), PRIME) / value[1](r(0, 5, 11), 5, 11) for r in roots)
        assert flint.nmod(found.numerator(0, 5, 11), PRIME) / found.denominator(0, 5, 11) == expected


def test_the_relations_of_two_compartments_allow_the_exchange_and_nothing_else():
    _, system, sample = read(TWO_COMPARTMENTS)
    found, values = InputOutput(system).relations(replace(sample, held=frozenset(["p1"]))), sample.values
    assert hold_at(found, system, sample, {**values, "p2": values["p3"], "p3": values["p2"]})
    assert not hold_at(found, system, sample, {**values, "p2": values["p2"] + 1, "p3": values["p3"] - 1})


def test_a_special_start_keeps_a_twin_that_other_experiments_would_rule_out():
    model, system, sample = read(LOCKED.format("1"))
    twin = {"a": (-1 - sample.values["a"]) % sample.prime}
    assert coefficients_of_outputs(model, replace(sample, values=twin), 20) == coefficients_of_outputs(
        model, sample, 20
    )
    found = InputOutput(system).relations(sample)
    assert hold_at(found, system, sample, twin)
    assert not hold_at(found, system, sample, {"a": 5})
    _, system, sample = read(LOCKED.format("?"))
    assert "a" in InputOutput(system).relations(sample).known


def test_a_conserved_quantity_keeps_a_twin_even_from_a_general_start():
    _, system, sample = read(LOCKED.format("?").replace(" + (v - w)^2", ""))
    values, found = sample.values, InputOutput(system).relations(sample)
    assert hold_at(found, system, sample, {**values, "a": -pow(values["v(0)"], -1, sample.prime) - values["a"]})
    assert found.equations


def test_a_trace_settles_a_model_whose_equation_is_too_long_and_keeps_its_twin(monkeypatch):
    answers, kernel_is_line = [], relations.kernel_is_line
    monkeypatch.setattr(
        relations, "kernel_is_line", lambda *given: answers.append(kernel_is_line(*given)) or answers[-1]
    )
    model, system, _ = read(CHOLERA)
    route = InputOutput(system)
    for seed in range(2):
        sample = next(model.samples(seed))
        found = route.relations(sample)
        assert found.known == {"mu", "bi", "bw", "a", "gam", "k"}
        assert hold_at(found, system, sample, {**sample.values, "xi": -sample.values["xi"]})
        assert not hold_at(found, system, sample, {**sample.values, "xi": 5})
    assert answers == [True]


def test_no_trace_is_taken_from_a_start_that_hides_something():
    _, system, sample = read(
        CHOLERA.replace("S(0) = ?; I(0) = ?", "S(0) = 1 - i0; I(0) = i0").replace("R(0) = ?", "R(0) = 0")
    )
    route = InputOutput(system)
    found = route.relations(sample, 3e7)
    assert [*route._lines.values()] == [False]
    assert hold_at(found, system, sample, {**sample.values, "xi": -sample.values["xi"]})


def test_a_trace_from_a_special_start_would_lose_a_twin(monkeypatch):
    text = LOCKED.format("1").replace("y3 ~ x", "y3 ~ x^3 + b*x*v").replace("x(0) = 0", "x(0) = 2")
    monkeypatch.setattr(routes, "TURNS", [(1e7, math.inf)])
    monkeypatch.setattr(relations, "cost_of_line", lambda _: 0)
    assert rf.identify(text).uniqueness["a"] == "local"
    monkeypatch.setattr(relations, "kernel_is_line", lambda *_: True)
    assert rf.identify(text).uniqueness["a"] == "global"


def test_both_routes_find_the_same_twins_of_random_models(monkeypatch):
    counts, helped = [], 0
    for seed in range(24):
        model, system, sample = read(random_model(seed), seed)
        found = []
        for elimination in (0, 1e7):
            monkeypatch.setattr(routes, "TURNS", [(elimination, math.inf)])
            fibre = Fibre(model, sample, math.inf)
            found.append(fibre.solve(sample).modulus)
        assert found[0] == found[1], random_model(seed)
        counts.append(found[0].degree())
        extra = InputOutput(system).relations(replace(sample, held=fibre.held), 1e7)
        helped += bool(extra.equations or extra.known - fibre.held)
    assert helped >= 18
    assert sum(count > 1 for count in counts) >= 12


def test_identify_turns_to_the_relations_when_it_needs_them(monkeypatch):
    calls, find = [], InputOutput.relations
    monkeypatch.setattr(InputOutput, "relations", lambda *given: calls.append(given) or find(*given))
    assert rf.identify(TWO_COMPARTMENTS).solutions == 2
    assert not calls
    result = rf.identify(CHOLERA, max_seconds=60)
    assert result.solutions == 2
    assert [name for name, verdict in result.uniqueness.items() if verdict != "global"] == ["xi"]
    assert calls


def test_limits_on_work_memory_and_time_are_kept():
    _, system, sample = read(CHOLERA)
    assert InputOutput(system).relations(sample, 1e5) == (frozenset(), [], [], False)
    tracemalloc.start()
    try:
        assert InputOutput(system).relations(sample, max_bytes=5e6) == (frozenset(), [], [], True)
        assert tracemalloc.get_traced_memory()[1] < 5e6
    finally:
        tracemalloc.stop()
    began = time.process_time()
    with pytest.raises(OutOfTimeError), time_limit(0.02):
        InputOutput(system).relations(sample)
    assert time.process_time() - began < 0.5


@pytest.mark.parametrize(
    ("text", "options", "refused"),
    [
        (TWO_COMPARTMENTS.replace("p2*x2;", "p2*x2 + w(t);", 1) + "; z ~ x1", {"unknown_inputs": ["w"]}, "relations"),
        ("x' = -sqrt(a)*x + z^2; z' = b*x - a*z; x(0) = ?; z(0) = ?; y ~ x", {}, "kernel_is_line"),
    ],
)
def test_what_would_be_unsound_for_a_model_is_not_tried(monkeypatch, text, options, refused):
    expected = rf.identify(text, **options)
    monkeypatch.setattr(routes, "TURNS", [(1e7, math.inf)])
    monkeypatch.setattr(relations, "cost_of_line", lambda _: 0)
    monkeypatch.delattr(InputOutput if refused == "relations" else relations, refused)
    found = rf.identify(text, **options)
    assert (found.uniqueness, found.solutions) == (expected.uniqueness, expected.solutions)
    assert "undecided" not in found.uniqueness.values()


@pytest.mark.parametrize(
    ("text", "twins"),
    [
        (" + ".join(f"a{j}*exp(-k{j}*x)" for j in range(5)), math.factorial(5)),
        ("c*exp(-k*x) + a1*exp(-((x - m1)/s1)^2) + a2*exp(-((x - m2)/s2)^2)", 2 * 2**2),
    ],
)
def test_like_terms_can_be_exchanged_and_widths_change_sign(text, twins):
    assert rf.identify(f"y ~ {text}", max_seconds=60).solutions == twins
