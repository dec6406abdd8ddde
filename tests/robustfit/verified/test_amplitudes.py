"""The bound that leaves amplitudes whole, against high precision, sampling, and the search that splits them."""

import dataclasses
import json
import pickle

import mpmath
import numpy as np
import pytest

import robustfit as rf
from intervals._support import Ends
from intervals.arithmetic import Interval
from intervals.expression import parse_expression
from intervals.ode import System
from robustfit.costs.bounds import Parabolas
from robustfit.models.enclosures import GraphRows
from robustfit.models.terms import over_a_divisor, terms_of
from robustfit.verified import routes
from robustfit.verified.orderings import Orderings, swaps_of
from robustfit.verified.relaxation import relax
from robustfit.verified.term_forms import TermRows

# The amplitudes are a and b.
MODELS = [
    "a*exp(-k*x) + b*exp(-m*x)",
    "(a + b*x)/(1 + k*x + m*x*x)",
    "a*cos(k*x) - b*sin(k*x) + m*m*x",
    "a*exp(-(x - k)**2/m**2) + b",
    "x*(a*sqrt(k + x) - (b - 2)*log(x + m))/3",
]
NAMES = ["a", "b", "k", "m"]
X = np.linspace(0.1, 3, 9)
BOX = Ends(np.full(4, -200.0), np.full(4, 200.0))
TWO_DECAYS = "y ~ " + MODELS[0]


def predict(model, point, x=X, library=np):
    functions = {name: getattr(library, name) for name in ("exp", "cos", "sin", "sqrt", "log")}
    return eval(model, functions, {"x": x, **dict(zip(NAMES, point, strict=True))})


def rows_of(model, y=X):
    return GraphRows([parse_expression(f"y - ({model})")], NAMES, {"x": X, "y": y})


def decays(noise=0.01, seed=0):
    x = np.linspace(0, 4, 14)
    return {"x": x, "y": predict(MODELS[0], (1, 2, 0.5, 3), x) + noise * np.random.default_rng(seed).normal(size=14)}


@pytest.fixture
def at_once(monkeypatch):
    monkeypatch.setattr(routes, "_TRIAL_WORK", 1)


@pytest.mark.parametrize(("order", "cap"), [(1, None), (2, None), (1, 0.02), (2, 0.02)])
@pytest.mark.parametrize("model", MODELS)
def test_no_point_lies_below_the_bound_or_is_lost(model, order, cap):
    rng = np.random.default_rng([order, MODELS.index(model)])
    truth = rng.uniform(0.5, 2, 4)
    y, factors = predict(model, truth) + 0.02 * rng.normal(size=9), rng.uniform(0.5, 2, 9)
    rows = TermRows(terms_of(rows_of(model, y), [0, 1]), Interval(factors), BOX, order)
    sizes = 10.0 ** rng.uniform(-3, 0.5, (40, 1)) * [30, 30, 1, 1]
    lo = truth + sizes * rng.uniform(-1.2, 0.2, (40, 4))
    box, weights = Ends(lo, lo + sizes), rng.uniform(0, 2, (40, 9)) * (rng.random((40, 9)) > 0.1)
    shares = np.clip(rng.uniform(-0.2, 1.2, (4, 40, 400)), 0, 1)
    points = np.clip(lo.T[..., None] + shares * sizes.T[..., None], box.lo.T[..., None], box.hi.T[..., None])
    with np.errstate(all="ignore"):
        # Half the points get the best amplitudes for their other parameters, as far as the box allows.
        offset, *columns = (predict(model, (a, b, *points[2:, ..., None])) for a, b in [(0, 0), (1, 0), (0, 1)])
        root = (np.sqrt(weights) * factors)[:, None]
        design = np.nan_to_num(np.stack([(column - offset) * root for column in columns], axis=-1))
        best = (np.linalg.pinv(design) @ np.nan_to_num((y - offset) * root)[..., None])[..., 0].transpose(2, 0, 1)
        points[:2, :, ::2] = np.clip(best, box.lo.T[:2, :, None], box.hi.T[:2, :, None])[..., ::2]
        misses = np.abs(y - predict(model, points[..., None])) * factors
        forces = np.minimum(weights[:, None] * misses, cap or np.inf)
        costs = 0.5 + (2 * forces * misses - forces**2 / np.maximum(weights, 1e-300)[:, None]).sum(axis=2)
        level = float(np.nanquantile(costs, 0.2))
        found = relax(rows, box, Parabolas(weights, np.full(40, 0.5), cap and np.full((40, 9), cap)), level)
    kept = ((points >= found.narrowed.lo.T[..., None]) & (points <= found.narrowed.hi.T[..., None])).all(axis=0)
    assert not (costs < found.lower[:, None]).any() and kept[costs <= level].all()
    assert not kept.all() and np.median((found.lower - 0.5) / np.fmin.reduce(costs - 0.5, axis=1)) > 0.3


@pytest.mark.parametrize("model", MODELS)
def test_the_forms_hold_in_high_precision(model):
    rng = np.random.default_rng(MODELS.index(model))
    lo = rng.uniform(0.5, 2, (6, 4))
    hi = lo + 10.0 ** np.arange(0, -12, -2)[:, None]
    for order in (1, 2):
        rows = TermRows(terms_of(rows_of(model), [0, 1]), None, BOX, order)
        found, layout = rows.expand(lo, hi), rows.layout
        with mpmath.workprec(200):
            for b, (table, slack) in enumerate(zip(*found.form[:2], strict=True)):
                point = [*map(mpmath.mpf, np.where(rng.random(4) < 0.5, lo[b], hi[b]))]
                v = [*(value - origin for value, origin in zip(point, found.origin[b], strict=True)), 1]
                v += [v[j] * v[k] / (1 + int(j == k)) for j, k in rows.pairs]
                assert all(
                    low <= value <= high
                    for low, value, high in zip(found.variables.lo[b], v, found.variables.hi[b], strict=True)
                )
                products = [v[layout.amplitude[k]] * v[x] for k, x in zip(layout.term, layout.factor, strict=True)]
                for i, x in enumerate(map(mpmath.mpf, X)):
                    error = x - predict(model, point, x, mpmath) - mpmath.fdot(products, table[:, i])
                    assert abs(error) <= mpmath.fdot([abs(v[a]) for a in layout.amplitude], slack[:, i])


def test_what_is_not_linear_has_no_terms():
    for model in ("a*b*exp(k*x) + m", "a/(b + k*m*x)", "a*exp(k*x) + abs(b)*m", "a*a*k + b*m"):
        assert terms_of(rows_of(model), [0, 1]) is None


def test_a_quotient_is_its_numerator_over_its_divisor():
    point = np.array([[1.5, -2, 0.3, 0.7]])
    rows = rows_of("3 - x*((a + b*x)/(k + m*x))")
    whole, upper, lower = (each.enclose(point, point, 0).lo for each in (rows, *over_a_divisor(rows)))
    assert upper / lower == pytest.approx(whole, rel=1e-13)
    assert over_a_divisor(rows_of("a/(k + x) + b/(m + x)")) is None


@pytest.mark.parametrize(
    ("model", "swaps"),
    [
        (MODELS[0], [[1, 0, 3, 2]]),
        ("x + a/(k + x) + b/(m + x)", [[1, 0, 3, 2]]),
        ("a*exp(-k*x) + b*exp(-m*x) + k", []),
        ("a*exp(-k*x) - b*exp(-m*x)", []),
        ("a*exp(-k*x) + b*exp(-2*m*x)", []),
        *((model, []) for model in MODELS[1:]),
    ],
)
def test_which_terms_can_change_places(model, swaps):
    rows = rows_of(model)
    assert [swap.tolist() for swap in swaps_of(rows, [0, 1])] == swaps


def test_every_point_is_an_image_of_one_that_stays():
    rng = np.random.default_rng(0)
    box = Ends(rng.uniform(0, 0.3, 6), rng.uniform(0.7, 1, 6))
    swaps = np.array([[2, 3, 0, 1, 4, 5], [4, 5, 2, 3, 0, 1], [0, 1, 4, 5, 2, 3]])
    orderings, points = Orderings(swaps, [0, 2, 4], box), np.round(rng.uniform(*box, (2000, 6)), 1).clip(*box)
    images = points[:, orderings.group]
    inside = ((images >= box.lo) & (images <= box.hi)).all(axis=2)
    dropped = orderings.out_of_order(Ends(*[images.reshape(-1, 6)] * 2)).reshape(inside.shape)
    assert len(orderings.group) == 6 and (inside & dropped).any() and (inside & ~dropped).any(axis=1).all()


def holds(proof, point, names=NAMES):
    return any(
        all(lo - 1e-4 <= value <= hi + 1e-4 for value, (lo, hi) in zip(point, (c.box[n] for n in names), strict=True))
        for c in proof.minimizers
    )


@pytest.mark.usefixtures("at_once")
@pytest.mark.parametrize(
    ("model", "method"), [*((model, "ls") for model in MODELS), (MODELS[0], "huber"), (MODELS[1], "l1")]
)
def test_the_same_proof_as_by_splitting(model, method):
    rng = np.random.default_rng(MODELS.index(model))
    data = {"x": X, "y": predict(model, (1, 2, 0.6, 1.8)) + 0.05 * rng.normal(size=9)}
    bounds = {"a": (-3, 3), "b": (0, 3), "k": (0.2, 1), "m": (1.2, 3)}
    assert_as_by_splitting(f"y ~ {model}", data, method, bounds=bounds, **{"scale": 0.03} if method == "huber" else {})


def assert_as_by_splitting(*question, **options):
    whole, split = (
        rf.fit(*question, disable=off, verify=True, workers=1, **options).proof for off in ((), ["amplitudes"])
    )
    assert whole.status == split.status == "proved" and "amplitudes" not in split.discarded
    assert whole.discarded["amplitudes"] and whole.boxes < split.boxes
    assert max(whole.minimum[0], split.minimum[0]) <= min(whole.minimum[1], split.minimum[1])
    assert holds(whole, [split.point[name] for name in whole.search_box], whole.search_box)


@pytest.mark.usefixtures("at_once")
@pytest.mark.parametrize(
    "model",
    [
        "u' = b - k*u; u(0) = a; y ~ u",
        "u' = -k*u + step(t - 1)/10; u(0) = 1 + a; y ~ 2*u - b",
        "u' = -k*u; u(0) = 1; y ~ a*u*u + b",
        "u' = -k*u; u(0) = a; u += b + 0.1 at 1.1; u += 0.2 at 2 over 1; y ~ u",
        "u' = (b + 0.2)*w(t) - k*u; u(0.1) = a; y ~ u",
    ],
)
def test_initial_values_inflows_and_gains_of_differential_equations(model):
    data = {"t": X, "y": 0.5 + 2 * np.exp(-X) + 0.05 * np.random.default_rng(0).normal(size=9)}
    data["w"] = 1 + X % 1 / 4
    assert_as_by_splitting(model, data, "ls", bounds={"a": (0, 5), "b": (-1, 1), "k": (0.3, 3)})


@pytest.mark.usefixtures("at_once")
@pytest.mark.parametrize("model", ["a*x + b*sqrt(k - x/4) + sqrt(m)*x*x", "a + b*step(x - k) + m*x"])
def test_edges_and_jumps(model):
    data = {"x": X, "y": 1.5 * X - np.sqrt(1.3 - X / 4) + 0.8 + 0.1 * np.random.default_rng(0).normal(size=9)}
    assert_as_by_splitting(f"y ~ {model}", data, "ls", bounds={"a": (-3, 3), "b": (-3, 3), "k": (0, 2), "m": (0, 2)})


def test_the_terms_of_a_system_know_all_that_moves_its_states():
    """Anything else must be shared out among the terms as the rates, initial values and doses are."""
    known = {"states", "rates", "initial", "parameters", "outputs", "start", "clock", "text", "start_place"}
    assert {field.name for field in dataclasses.fields(System)} == known | {"doses", "inputs"}


@pytest.mark.usefixtures("at_once")
def test_a_cost_that_rejects_rows_is_searched_in_one_ordering():
    data, bounds = decays(0.1), {"a": (0.5, 3), "b": (0.5, 3), "k": (0.2, 4), "m": (0.2, 4)}
    data["y"][5] += 3
    options = {"bounds": bounds, "scale": 0.1, "verify": True, "workers": 1}
    one, both = (rf.fit(TWO_DECAYS, data, "tukey", disable=off, **options).proof for off in ((), ["ordering"]))
    assert one.status == both.status == "proved" and one.boxes < 0.7 * both.boxes and one.outliers == both.outliers
    point = np.array([both.point[name] for name in NAMES])
    assert holds(one, point) and holds(one, point[[1, 0, 3, 2]])


@pytest.mark.usefixtures("at_once")
@pytest.mark.parametrize(("a", "count"), [((-10, 10), 2), ((0.5, 2.5), 2), ((0, 1.5), 1)])
def test_every_ordering_within_the_bounds_is_reported(a, count):
    bounds = {"a": a, "b": (-10, 10), "k": (0.01, 10), "m": (0.01, 20)}
    fit = rf.fit(TWO_DECAYS, decays(), "ls", bounds=bounds, verify=True, workers=1)
    point, proof = np.array([fit.params[name] for name in NAMES]), fit.proof
    assert proof.status == "proved" and proof.boxes < 5000 and len(proof.minimizers) == count
    assert all(cluster.attains and cluster.unique for cluster in proof.minimizers)
    assert holds(proof, point) and holds(proof, point[[1, 0, 3, 2]]) == (count == 2)


@pytest.mark.usefixtures("at_once")
def test_an_unfinished_search_covers_both_orderings_and_resumes(tmp_path):
    options = {"bounds": (0.01, 10), "verify": True, "workers": 1, "checkpoint": tmp_path / "search", "max_boxes": 150}
    proofs = [rf.fit(TWO_DECAYS, decays(), "ls", **options).proof]
    while proofs[-1].status != "proved" and len(proofs) < 20:
        proofs.append(rf.fit(TWO_DECAYS, decays(), "ls", **options).proof)
    point = np.array([proofs[-1].point[name] for name in NAMES])
    assert len(proofs) > 1 and proofs[-1].status == "proved" and any("ordering" in proof.discarded for proof in proofs)
    assert all(holds(proof, point) and holds(proof, point[[1, 0, 3, 2]]) for proof in proofs)


@pytest.mark.usefixtures("at_once")
def test_the_search_can_be_sent_to_a_cluster(monkeypatch):
    search = routes.search
    monkeypatch.setattr(routes, "search", lambda *args, **after: pickle.dumps(args[0]) and search(*args, **after))
    assert rf.fit(TWO_DECAYS, decays(), "ls", bounds=(0.01, 10), verify=True).proof.status == "proved"


@pytest.mark.usefixtures("at_once")
@pytest.mark.parametrize("unit", [2.0**-200, 2.0**200])
def test_units_do_not_matter(unit):
    data, bounds = decays(), {"a": (0, 10 * unit), "b": (0, 10 * unit), "k": (0.01, 10), "m": (0.01, 10)}
    proof = rf.fit(TWO_DECAYS, {**data, "y": data["y"] * unit}, "ls", bounds=bounds, verify=True, workers=1).proof
    assert proof.status == "proved" and proof.boxes < 3000 and len(proof.minimizers) == 2
    assert proof.minimum[1] / unit**2 == pytest.approx(rf.fit(TWO_DECAYS, data, "ls").objective, rel=1e-6)


@pytest.mark.usefixtures("at_once")
@pytest.mark.parametrize("name", ["Lanczos2", "Bennett5", "Kirby2"])
def test_long_valleys_of_nist(reference_dir, name):
    folder = reference_dir / "nist"
    model, case = (json.loads((folder / file).read_text())[name] for file in ("models.json", "certified.json"))
    y, x = np.loadtxt(folder / f"{name}.dat", skiprows=60).T
    bounds = {f"b{j}": sorted((value / 10, 7 * value)) for j, value in enumerate(case["coef"], 1)}
    proof = rf.fit(f"y ~ {model}", {"x": x, "y": y}, "ls", bounds=bounds, verify=True, workers=1).proof
    assert proof.status == "proved" and proof.boxes < 15_000
    assert proof.minimum[0] * (1 - 1e-9) <= case["rss"] <= proof.minimum[1] * (1 + 1e-9)
