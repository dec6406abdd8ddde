"""What the search for twins compares: finitely many functions of the unknowns, which equal outputs make equal.

So no twin can escape the search. There are several more functions than unknowns, which leaves next to no room for a
vector that agrees in all of them and yet has other outputs.
"""

import hashlib
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from itertools import chain

import numpy as np

from intervals._support import Floats, InputError, Ints, listing, require_time
from intervals.arithmetic import Interval, Op
from intervals.expression import (
    ONE,
    ZERO,
    Enclosure,
    Node,
    Program,
    as_node,
    named,
    names_in,
    rewrite,
    substitute,
    topological,
)
from intervals.ode import Output, Reading, System, observer_of
from robustfit.identifiability.experiment import Experiment, distinct_rows
from robustfit.identifiability.fields import Symbolic
from robustfit.identifiability.observation import singular_at_start, start_series
from robustfit.identifiability.regimes import SWITCHES, find_regimes
from robustfit.identifiability.series import elementary
from robustfit.models.enclosures import GraphRows, RowEnclosures
from robustfit.models.removable import graph_rows

_SPARE_ORDERS = 2
_CANDIDATES = 120
_MOST_DATA_ROWS = 48
_SINGULAR = 1e-14
_BOX_WORK, _INTEGRATION_WORK = 1000, 4000
_SCALES = 10 ** np.arange(-9, 9.1, 0.5)

UNDEFINED = (
    "The outputs are undefined, or cannot be enclosed, at the point whose twins are sought. "
    "Give another with `at`, or leave out the bounds."
)

Columns = dict[str, Floats]


@dataclass(frozen=True, eq=False)
class Reference:
    """The point whose twins are sought, and for each unknown a change that counts as large."""

    at: Mapping[str, float]
    scales: Floats

    @property
    def point(self) -> Floats:
        return np.array([*self.at.values()])

    def effects(self, rows: RowEnclosures) -> Floats:
        """Return how much each unknown moves each row: NaN in rows that are undefined, or lost in rounding errors."""
        found = rows.enclose(self.point[None], self.point[None], 1)
        # An integration that was cut short would pass for an undefined one.
        require_time()
        with np.errstate(all="ignore"):
            low, high = (end[0, 1:].T * self.scales for end in (found.lo, found.hi))
            sound = (high - low).max(axis=1) <= 1e-4 * np.abs(high).max(axis=1) + 1e-300
            sound &= np.isfinite(high - low).all(axis=1) & np.isfinite(found.hi[0, 0] - found.lo[0, 0])
            return np.where(sound[:, None], low / 2 + high / 2, np.nan)


@dataclass(frozen=True)
class OutputDifferences:
    rows: RowEnclosures
    """The differences from the reference point."""
    description: str
    equations: tuple[Node, ...] = ()
    """Where the rows are derivatives, their formulas."""

    def work(self, unknowns: int) -> int:
        """Estimate the interval operations that examining one box takes."""
        rows = self.rows
        if not isinstance(rows, GraphRows):
            return _INTEGRATION_WORK * unknowns**2
        nodes = len(topological(rows.residuals)) * rows.data.shape[1]
        return _BOX_WORK + (nodes + rows.count * unknowns) * (unknowns + 1)


class _Differences:
    """Rows less their enclosures at a reference point."""

    def __init__(self, rows: RowEnclosures, point: Floats) -> None:
        self.rows, self.point, self.count = rows, point, rows.count
        found = rows.enclose(point[None], point[None], 0)
        self.reference = Interval.from_ends(found.lo[0, 0], found.hi[0, 0])

    def enclose(self, lo: Floats, hi: Floats, order: int) -> Enclosure:
        found = self.rows.enclose(lo, hi, order)
        low, high = found.lo.copy(), found.hi.copy()
        low[:, 0], high[:, 0] = (Interval.from_ends(low[:, 0], high[:, 0]) - self.reference).ends
        return Enclosure(low, high, found.regularity)

    def fingerprint(self) -> str:
        return hashlib.sha256(self.rows.fingerprint().encode() + self.point.tobytes()).hexdigest()


def choose_comparison(experiment: Experiment, reference: Reference, order: int, seed: int) -> OutputDifferences:
    """`order` is the highest derivative of the outputs that the structural test needed."""
    if not experiment.states:
        return _at_inputs(experiment, reference, seed)
    if experiment.signals:
        return _driven(experiment, reference, order, seed)
    nodes = [*experiment.outputs, *experiment.rates]
    switches = any(node.op in SWITCHES for node in topological(nodes))
    if (
        switches
        or experiment.doses
        or experiment.measured
        or singular_at_start(experiment, nodes, reference.at) is not None
    ):
        return _at_times(experiment, reference, seed)
    return _by_series(experiment, reference.at, order)


def _driven(experiment: Experiment, reference: Reference, order: int, seed: int) -> OutputDifferences:
    """Twins agree for every known input, so they agree for one polynomial. It varies in every order compared."""
    assert not experiment.unknown_signals, "a twin may have another unknown input"
    rng, time = np.random.default_rng(seed), named(experiment.time) - experiment.start
    # It starts where the model is defined, and rises through the values at which the model switches.
    regimes = find_regimes(experiment.unforced(), reference.at, seed).regimes
    firsts = {name: Fraction(f"{min(one.where[name] for one in regimes):.3g}") for name in experiment.signals}
    jets = {name: [first, *rng.integers(1, 10, order + _SPARE_ORDERS).tolist()] for name, first in firsts.items()}
    formulas = dict.fromkeys(jets, ZERO)
    for name, jet in jets.items():
        for k, derivative in reversed(list(enumerate(jet))):
            formulas[name] = derivative + formulas[name] * time / (k + 1)
    found = choose_comparison(experiment.driven(formulas), reference, order, seed)
    inputs = (
        f"{name.strip('`')} is the polynomial whose value and derivatives at the start are "
        f"{', '.join(map(_shown, jet))}"
        for name, jet in jets.items()
    )
    return replace(found, description=f"{found.description}, where {' and '.join(inputs)}")


def _by_series(experiment: Experiment, at: Mapping[str, float], order: int) -> OutputDifferences:
    """Taylor coefficients are short formulas in the unknowns, so that the search integrates nothing."""
    decisive = experiment.decisive_order()
    last = order + _SPARE_ORDERS if decisive is None else max(decisive, order)
    start = {name: np.array([named(name)], dtype=object) for name in experiment.unknowns}
    simple = experiment.mapped(elementary)
    series = start_series(simple, Symbolic(), start, lambda k: 0)

    def coefficients(node: Node) -> list[Node]:
        return [as_node(series.coefficients([node], k)[0][0]) for k in range(last + 1)]

    steps = []
    for output in simple.outputs:
        terms = coefficients(output)
        targets = substitute(terms, at)
        state, gain = _observed_state(simple, output, targets)
        known = coefficients(named(state)) if state else terms
        steps.append(list(zip(terms, targets, known, (target / gain for target in targets), strict=True)))
    # Each equation fixes a coefficient, which later ones then take as a number. That keeps their degrees low.
    equations, settled = [], dict[Node, Node]()
    for term, target, coefficient, value in chain(*zip(*steps, strict=True)):
        require_time()
        equations.append(rewrite([term], settled)[0] - target)
        if names_in([coefficient]):
            settled.setdefault(coefficient, value)
    varying = tuple(equation for equation in dict.fromkeys(equations) if names_in([equation]))
    description = (
        f"the value and the first {last} derivatives of {listing(experiment.labels)} at "
        f"t = {float(experiment.start.value):g}"
    )
    if decisive is not None:
        description += ", which for linear equations decide the output at all times"
    return OutputDifferences(GraphRows(varying, experiment.unknowns, {}), description, varying)


def _observed_state(experiment: Experiment, output: Node, targets: Sequence[Node]) -> tuple[str | None, Node]:
    """Return the state of which an output is a constant multiple, and that gain, which no twin can have at 0."""
    if output.op in (Op.MUL, Op.DIV) and any(target.op is Op.CONSTANT and target.value for target in targets):
        for state, other in (output.args, output.args[::-1])[: 2 if output.op is Op.MUL else 1]:
            is_state = state.op is Op.NAME and state.value in experiment.states
            if is_state and set(names_in([other])) <= set(experiment.unknowns):
                return state.value, other if output.op is Op.MUL else 1 / other
    return None, ONE


def _at_inputs(experiment: Experiment, reference: Reference, seed: int) -> OutputDifferences:
    targets = substitute(experiment.outputs, reference.at)
    differences = [output - target for output, target in zip(experiment.outputs, targets, strict=True)]

    def rows_at(columns: Columns) -> RowEnclosures:
        return graph_rows(differences, experiment.unknowns, columns)

    outputs = listing(experiment.labels)
    if not experiment.inputs:
        return OutputDifferences(rows_at({}), f"the value of {outputs}")
    rng = np.random.default_rng(seed)
    pattern = {name: rng.uniform(0, 1, _CANDIDATES) for name in experiment.inputs}
    centres = {name: _centres(experiment, name, reference.at) for name in experiment.inputs}

    def spread(name: str, scale: float, signed: bool) -> Floats:
        if not (signed or centres[name]):
            return _rounded(scale * pattern[name])
        return _rounded(np.resize(centres[name] or [0.0], _CANDIDATES) + _rounded(scale * (2 * pattern[name] - 1)), 12)

    # Inputs are positive, unless the model switches or is undefined for those.
    kinked = any(node.op in SWITCHES for node in topological(experiment.outputs))
    signs = [True, False] if kinked else [False, True]
    options = ([{name: spread(name, scale, signed) for name in pattern} for scale in _SCALES] for signed in signs)
    return _at_points(experiment, reference, rows_at, options)


def _centres(experiment: Experiment, name: str, at: Mapping[str, float]) -> list[float]:
    """Return each c in a term x - c. A peak or a switch there may be far narrower than its distance from 0."""
    shifts = (node.args for node in topological(experiment.outputs) if node.op is Op.SUB and named(name) in node.args)
    places = [other for pair in shifts for other in pair if set(names_in([other])) <= at.keys()]
    return [float(f"{place:.6g}") for place in Program(places)(at) if np.isfinite(place)]


def _at_times(experiment: Experiment, reference: Reference, seed: int) -> OutputDifferences:
    """One series does not reach past a switch, so the outputs themselves are enclosed."""
    start, time = float(experiment.start.value), experiment.time
    outputs = tuple(Output(str(j), node, node) for j, node in enumerate(experiment.outputs))
    system = System(experiment.states, experiment.rates, experiment.initial, experiment.unknowns, outputs, start)
    system = replace(system, doses=experiment.doses, inputs=experiment.measured)

    def rows_at(columns: Columns) -> RowEnclosures:
        times = {time: np.asarray(columns[time], float)}
        return _Differences(observer_of(system, [Reading(output.value, times) for output in outputs]), reference.point)

    latest = (
        max(regime.where.get(time, start) for regime in find_regimes(experiment.unforced(), reference.at, seed).regimes)
        - start
        or 1.0
    )
    pattern = np.random.default_rng(seed).uniform(0, 1, _CANDIDATES // 4)
    options = [[{time: start + _rounded(factor * latest * pattern)} for factor in (2, 6, 20)]]
    return _at_points(experiment, reference, rows_at, options)


def _at_points(
    experiment: Experiment,
    reference: Reference,
    rows_at: Callable[[Columns], RowEnclosures],
    options: Iterable[Sequence[Columns]],
) -> OutputDifferences:
    """Compare the outputs at the data's own rows if those can tell the unknowns apart, and else at chosen points.

    Each of the `options`, in order of preference, lists sets of points over wider and wider ranges.
    """
    outputs = listing(experiment.labels)
    if design := distinct_rows(experiment.design, 50 * _MOST_DATA_ROWS):
        effects = reference.effects(rows := rows_at(design))
        if np.isfinite(effects).all() and _conditioning(effects) > 1e-8:
            if rows.count <= _MOST_DATA_ROWS * len(experiment.outputs):
                return OutputDifferences(rows, f"{outputs} at every row of the data")
            options = [[design]]
    for rising in options:
        found = [reference.effects(rows_at(columns)) for columns in rising]
        scores = np.array([_conditioning(effects) for effects in found])
        if scores.max() > 0:
            # Among good ranges the smallest is searched fastest, as a wide one makes waves oscillate and decays steep.
            best = int(np.argmax(scores >= scores.max() / 3))
            if scores.max() <= _SINGULAR:  # some unknown, such as the place of a step, has no slope to go by
                widths = np.array([max(map(np.ptp, columns.values())) or np.inf for columns in rising])
                best = int(np.argmin(np.where(scores > 0, np.abs(np.log(widths / reference.scales.max())), np.inf)))
            chosen = _informative(found[best], len(found[best]) // len(experiment.outputs))
            points = distinct_rows({name: values[chosen] for name, values in rising[best].items()}, len(chosen))
            where = (f"{name.strip('`')} = {', '.join(map(_shown, values))}" for name, values in points.items())
            return OutputDifferences(rows_at(points), f"{outputs} at {' and '.join(where)}")
    raise InputError(UNDEFINED)


def _rounded(values: Floats, digits: int = 5) -> Floats:
    """Round so that the points can be stated exactly, yet lie on no coarse grid that waves alias on."""
    return np.array([float(f"{value:.{digits}g}") for value in values])


def _shown(value: float | Fraction) -> str:
    return repr(float(value)).removesuffix(".0")


def _conditioning(effects: Floats) -> float:
    """Return the ratio of the least to the largest singular value; 0 only if no row is defined."""
    if np.isnan(effects).all():
        return 0.0
    values = np.linalg.svd(_scaled(effects), compute_uv=False)
    return max(float(values[-1] / (values[0] or 1)) if len(values) == effects.shape[1] else 0.0, _SINGULAR)


def _scaled(effects: Floats) -> Floats:
    effects = np.nan_to_num(effects)
    return effects / (np.abs(effects).max() or 1)


def _informative(effects: Floats, points: int) -> Ints:
    """Pick the points that say most about the unknowns, and twice as many evenly among the rest."""
    from scipy.linalg import qr

    p = effects.shape[1]
    defined = np.isfinite(effects.reshape(-1, points, p).sum(axis=(0, 2)))
    telling = qr(_scaled(effects).T, mode="r", pivoting=True)[1][:p] % points
    rest, wanted = np.flatnonzero(defined), 2 * p + 4
    return np.union1d(telling[defined[telling]], rest[:: max(1, len(rest) // wanted)][:wanted])
