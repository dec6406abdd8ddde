"""What the search for twins compares: finitely many functions of the unknowns, which equal outputs make equal.

So no twin can escape the search. There are several more functions than unknowns, which leaves next to no room for a
vector that agrees in all of them and yet has other outputs.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from intervals.arrays import Floats, Ints
from intervals.errors import InputError
from intervals.expression.derivatives import jacobian
from intervals.expression.floats import Program
from intervals.expression.graph import Node, named, names_in, topological
from intervals.ode.observer import Observer
from intervals.ode.system import Output, System
from robustfit.identifiability.experiment import Experiment, distinct_rows
from robustfit.identifiability.fields import Symbolic
from robustfit.identifiability.observation import singular_at_start, start_series
from robustfit.identifiability.regimes import SWITCHES, find_regimes
from robustfit.identifiability.series import elementary
from robustfit.models.binding import listing
from robustfit.models.enclosures import GraphRows, RowEnclosures

_SPARE_ORDERS = 2
_CANDIDATES = 120
_MOST_DATA_ROWS = 48
_SCALES = 10 ** np.arange(-9, 9.1, 0.5)

Columns = dict[str, Floats]


@dataclass(frozen=True)
class Comparison:
    rows: RowEnclosures
    description: str
    local: bool = False
    """Whether the rows are derivatives, whose sizes have nothing to do with each other."""


def choose_comparison(experiment: Experiment, at: Mapping[str, float], order: int, seed: int) -> Comparison:
    """`order` is the highest derivative of the outputs that the structural test needed."""
    if not experiment.states:
        return _at_inputs(experiment, at, seed)
    nodes = [*experiment.outputs, *experiment.rates]
    if any(node.op in SWITCHES for node in topological(nodes)) or singular_at_start(experiment, nodes, at) is not None:
        return _at_times(experiment, at, seed)
    return _by_series(experiment, order)


def slopes_at(rows: RowEnclosures, point: Floats) -> Floats:
    """Return the rows' Jacobian at a point, with NaN in the rows where it or the value is not finite."""
    found = rows.enclose(point[None], point[None], 1)
    with np.errstate(all="ignore"):
        middle = (found.lo[0] / 2 + found.hi[0] / 2).T
    return np.where(np.isfinite(middle).all(axis=1, keepdims=True), middle[:, 1:], np.nan)


def _by_series(experiment: Experiment, order: int) -> Comparison:
    """Taylor coefficients are short formulas in the unknowns, so that the search integrates nothing."""
    decisive = _decisive_order(experiment)
    last = order + _SPARE_ORDERS if decisive is None else max(decisive, order)
    start = {name: np.array([named(name)], dtype=object) for name in experiment.unknowns}
    simple = experiment.mapped(elementary)
    series = start_series(simple, Symbolic(), start, lambda k: 0)
    terms = [term[0] for k in range(last + 1) for term in series.coefficients(simple.outputs, k)]
    varying = [term for term in dict.fromkeys(terms) if isinstance(term, Node) and names_in([term])]
    description = (
        f"the value and the first {last} derivatives of {listing(experiment.labels)} at "
        f"t = {float(experiment.start.value):g}"
    )
    if decisive is not None:
        description += ", which for linear equations decide the output at all times"
    return Comparison(GraphRows(varying, experiment.unknowns, {}), description, local=True)


def _decisive_order(experiment: Experiment) -> int | None:
    """For equations that are linear with constant coefficients, return the last derivative that can matter.

    The difference of two outputs obeys one such equation of order 2n, or 2n + 1 where there is a constant input.
    """
    nodes = [*experiment.outputs, *experiment.rates]
    slopes = [slope for row in jacobian(nodes, experiment.states) for slope in row]
    if experiment.time in names_in(nodes) or not set(names_in(slopes)).isdisjoint(experiment.states):
        return None
    return 2 * len(experiment.states)


def _at_inputs(experiment: Experiment, at: Mapping[str, float], seed: int) -> Comparison:
    def rows_at(columns: Columns) -> RowEnclosures:
        return GraphRows(experiment.outputs, experiment.unknowns, columns)

    outputs = listing(experiment.labels)
    if not experiment.inputs:
        return Comparison(rows_at({}), f"the value of {outputs}")
    rng = np.random.default_rng(seed)
    pattern = {name: rng.uniform(0, 1, _CANDIDATES) for name in experiment.inputs}
    # Negative inputs are used only where the model switches, or is undefined for positive ones.
    kinked = any(node.op in SWITCHES for node in topological(experiment.outputs))
    spreads = [lambda u: u, lambda u: 2 * u - 1][:: -1 if kinked else 1]
    options = [
        [{name: _rounded(scale * spread(u)) for name, u in pattern.items()} for scale in _SCALES] for spread in spreads
    ]
    return _at_points(experiment, at, _float_slopes(experiment, at), rows_at, options)


def _float_slopes(experiment: Experiment, at: Mapping[str, float]) -> Callable[[Columns], Floats]:
    program = Program(
        [
            node
            for row in zip(experiment.outputs, jacobian(experiment.outputs, experiment.unknowns), strict=True)
            for node in (row[0], *row[1])
        ]
    )

    def slopes(columns: Columns) -> Floats:
        count, width = len(next(iter(columns.values()))), 1 + len(at)
        values = np.array([np.broadcast_to(value, count) for value in program({**at, **columns})])
        table = values.reshape(-1, width, count).transpose(0, 2, 1).reshape(-1, width)
        return np.where(np.isfinite(table).all(axis=1, keepdims=True), table[:, 1:], np.nan)

    return slopes


def _at_times(experiment: Experiment, at: Mapping[str, float], seed: int) -> Comparison:
    """One series does not reach past a switch, so the outputs themselves are enclosed."""
    start, time = float(experiment.start.value), experiment.time
    outputs = tuple(Output(str(j), node, node) for j, node in enumerate(experiment.outputs))
    system = System(experiment.states, experiment.rates, experiment.initial, experiment.unknowns, outputs, start)

    def rows_at(columns: Columns) -> RowEnclosures:
        return Observer.of_outputs(system, columns[time])

    latest = max(regime.where.get(time, start) for regime in find_regimes(experiment, at, seed).regimes) - start or 1.0
    pattern = np.random.default_rng(seed).uniform(0, 1, _CANDIDATES // 4)
    options = [[{time: start + _rounded(factor * latest * pattern)} for factor in (2, 6, 20)]]
    point = np.array([*at.values()])
    return _at_points(experiment, at, lambda columns: slopes_at(rows_at(columns), point), rows_at, options)


def _at_points(
    experiment: Experiment,
    at: Mapping[str, float],
    slopes: Callable[[Columns], Floats],
    rows_at: Callable[[Columns], RowEnclosures],
    options: Sequence[Sequence[Columns]],
) -> Comparison:
    """Compare the outputs at the data's own rows if those can tell the unknowns apart, and else at chosen points."""
    outputs = listing(experiment.labels)
    design = distinct_rows(experiment.design, 50 * _MOST_DATA_ROWS)
    if design and _conditioning(found := slopes(design)) > 1e-8 and np.isfinite(found).all():
        if len(found) <= _MOST_DATA_ROWS * len(experiment.outputs):
            return Comparison(rows_at(design), f"{outputs} at every row of the data")
        options = [[design]]
    for rising in options:
        scores = np.array([_conditioning(slopes(columns)) for columns in rising])
        if scores.max() > 0:
            # Among good ranges the smallest is searched fastest, as a wide one makes waves oscillate and decays steep.
            columns = rising[int(np.argmax(scores >= scores.max() / 3))]
            chosen = _informative(slopes(columns), len(next(iter(columns.values()))), 2 * len(at) + 4)
            points = distinct_rows({name: values[chosen] for name, values in columns.items()}, len(chosen))
            where = " and ".join(
                f"{name.strip('`')} = {', '.join(map(_shown, values))}" for name, values in points.items()
            )
            return Comparison(rows_at(points), f"{outputs} at {where}")
    raise InputError("The model is undefined at the point whose twins are sought. Give another with `at`.")


def _rounded(values: Floats) -> Floats:
    """Round to five digits, so that the points can be stated exactly, yet lie on no coarse grid that waves alias on."""
    return np.array([float(f"{value:.5g}") for value in values])


def _shown(value: float) -> str:
    return repr(float(value)).removesuffix(".0")


def _unit_columns(slopes: Floats) -> Floats:
    slopes = np.nan_to_num(slopes)
    slopes = slopes / np.maximum(np.abs(slopes).max(axis=0), 1e-300)
    return slopes / np.maximum(np.linalg.norm(slopes, axis=0), 1)


def _conditioning(slopes: Floats) -> float:
    """Return the least singular value of the Jacobian with unit columns; 0 only if it is defined nowhere."""
    if np.isnan(slopes).all():
        return 0.0
    values = np.linalg.svd(_unit_columns(slopes), compute_uv=False)
    return max(float(values[-1]) if len(values) == slopes.shape[1] else 0.0, 1e-14)


def _informative(slopes: Floats, points: int, wanted: int) -> Ints:
    """Pick the points that say most about the unknowns, and as many again evenly among the rest."""
    from scipy.linalg import qr

    defined = np.isfinite(slopes).all(axis=1).reshape(-1, points).all(axis=0)
    telling = qr(_unit_columns(slopes).T, mode="r", pivoting=True)[1][: slopes.shape[1]] % points
    rest = np.flatnonzero(defined)
    return np.union1d(telling[defined[telling]], rest[:: max(1, len(rest) // wanted)][:wanted])
