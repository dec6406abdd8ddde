"""True twins of a model whose calls stay loose, as K^n does in a logistic curve that may be read either way round.

The rational model's solutions at a real point are the candidates. For each, the calls are undone and the model's own
unknowns are solved for in floating point. A twin that is found shows that an unknown is not unique; that one is unique
follows only if every candidate has its twin, and can have no second one.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction
from typing import Any

import numpy as np

from intervals._support import Floats, require_time
from intervals.arithmetic import Op
from intervals.expression import Node, Program, as_node, jacobian, named, names_in, rewrite, substitute, topological
from robustfit.identifiability.fields import Symbolic
from robustfit.identifiability.uniqueness.advice import remedies
from robustfit.identifiability.uniqueness.call_values import CallValue
from robustfit.identifiability.uniqueness.findings import Examiner, Finding, Measuring
from robustfit.identifiability.uniqueness.points import series_at
from robustfit.identifiability.uniqueness.rational import ModularPoint, OutsideMethodError
from robustfit.identifiability.uniqueness.real_reference import sample_of
from robustfit.identifiability.uniqueness.real_roots import real_solutions
from robustfit.identifiability.uniqueness.symmetries import symmetries

Point = Mapping[str, float]

_STARTS, _STEPS = 8, 60
_MET, _SAME = 1e-9, 1e-6
# Two values that lie between `_EQUAL` and `_SAME` apart show nothing either way.
_EQUAL, _NUDGE = 1e-10, Fraction(101, 100)


def witnessed(examiner: Examiner, finding: Finding, near: Point, seed: int) -> Finding:
    """Add to a finding what true twins show. `ArithmeticError` means that the real point was unlucky."""
    solved, names = finding.solved, examiner.system.unknowns
    rng = np.random.default_rng(seed)
    reference = {name: float(f"{(near[name] or 1) * rng.uniform(0.9, 1.1):.6g}") for name in names}
    with np.errstate(all="ignore"):
        search = _TwinSolver(examiner, finding, reference, rng)
        found = [search.twin(candidate) for candidate in search.candidates()]
        shifted = [search.twin(search.own, call.argument) for call in search.calls if call.op is Op.SIN]
        twins = [twin for twin in (*found, *shifted) if twin is not None]
        quantities = {**{name: named(name) for name in names}, **examiner.system.derived}
        own, *others = map(Program([*quantities.values()]), [reference, *twins])
    columns = dict(zip(quantities, zip(own, *others, strict=True), strict=True))
    defined = {name: values for name, values in columns.items() if np.isfinite(values).all()}
    differing = {name for name, values in defined.items() if not all(_same(values[0], one) for one in values)}
    simple = finding.symmetries or symmetries(
        ((reference, twin) for twin in twins), examiner.identifiable, _same, math.pi
    )
    finding = replace(finding, differing=finding.differing | differing, symmetries=simple)
    if None in found or len(found) + 1 < solved.points.count(search.decided) or not search.is_one_each():
        return finding
    same = finding.same
    # Where calls are loose, a twin need not have a counterpart with the suggested unknowns at their values.
    if finding.loose is None or not examiner.suggested:
        # Off the slice, abs(a)*b changes its sign while a*b stays.
        alike = [name for name in defined.keys() - same if {*examiner.identifiable} >= {*names_in([quantities[name]])}]
        same |= {name for name in alike if all(_unchanged(quantities[name], reference, twin) for twin in twins)}
        same -= finding.differing - finding.same
    if finding.solutions is not None:
        return replace(finding, same=same)

    def knowing(chosen: Sequence[str]) -> int:
        return 1 + sum(all(_same(twin[name], reference[name]) for name in chosen) for twin in twins)

    count, measuring = len(twins) + 1, Measuring(solved, search.decided, examiner.hidden_states(solved, search.decided))
    advice = remedies(count, [*measuring.states], measuring, examiner.identifiable, knowing)
    return replace(finding, same=same, solutions=count, remedies=advice)


def witnesses_at(examiner: Examiner, finding: Finding, reference: Point, seed: int) -> list[dict[str, float]] | None:
    """Return the twins of a given point, if it has just as many as a general one and each is found."""
    with np.errstate(all="ignore"), suppress(ArithmeticError, OutsideMethodError):
        search = _TwinSolver(examiner, finding, reference, np.random.default_rng(seed))
        found = [search.twin(candidate) for candidate in search.candidates()]
        if None not in found and len(found) + 1 == finding.solutions:
            return [twin for twin in found if twin is not None]
    return None


def _same(a: float, b: float) -> bool:
    return math.isclose(a, b, rel_tol=_SAME)


def _unchanged(quantity: Node, reference: Point, twin: Point) -> bool:
    """Whether a quantity has the same value at a twin, and not just because rounding hides a part of it."""
    with np.errstate(all="ignore"):
        own, other = (Program([quantity])(point)[0] for point in (reference, twin))
        equal = math.isclose(own, other, rel_tol=_EQUAL)
        return equal and _all_show(topological([quantity]), [quantity], reference, twin)


def _all_show(parts: Sequence[Node], nodes: Sequence[Node], reference: Point, twin: Point) -> bool:
    """Whether each part that differs at a twin would be noticed in some node. exp(-50*k) is not, beside a 1."""
    present, points = set(topological(nodes)), (reference, twin)
    parts = [part for part in parts if part in present]
    plain = [*map(Program(nodes), points)]
    for part, own, other in zip(parts, *map(Program(parts), points), strict=True):
        if own == 0 or not math.isclose(own, other, rel_tol=_EQUAL):
            require_time()
            nudged = map(Program(rewrite(nodes, {part: part * _NUDGE})), points)
            if all(all(map(_same, before, after)) for before, after in zip(plain, nudged, strict=True)):
                return False
    return True


class _SmallSignals(ModularPoint):
    """Inputs as large as the prime would drown the unknowns in floating point."""

    def signal(self, name: str, order: int) -> Any:
        return Fraction(super().signal(name, order), self.prime)


class _TwinSolver:
    def __init__(self, examiner: Examiner, finding: Finding, reference: Point, rng: np.random.Generator) -> None:
        self.examiner, self.solved, self.reference, self.rng = examiner, finding.solved, reference, rng
        model, fibre = examiner.model, finding.solved.fibre
        self.own = model.completed(reference)
        if not np.isfinite([*self.own.values()]).all():
            raise ArithmeticError
        self.decided = [x for x in (*reference, *(call.name for call in model.used)) if fibre.determines(named(x))]
        """The unknowns and the calls that have one value in each candidate."""
        self.calls = [call for call in model.used if call.name in self.decided]
        self.sought = [name for name in reference if name not in self.decided]
        self._coefficients = self._of_unknowns(self._taylor_coefficients())
        self._targets = np.array(Program(self._coefficients)(self.own), dtype=float)

    def _taylor_coefficients(self) -> list[Node]:
        fibre, experiment = self.solved.fibre, self.solved.fibre.experiment
        start = {name: np.array([named(name)], dtype=object) for name in experiment.unknowns}
        series = series_at(experiment, _SmallSignals(self.solved.points.sample.prime, {}), Symbolic(), start)
        outputs = zip(experiment.outputs[: len(experiment.labels)], fibre.orders, strict=False)
        return [as_node(series.coefficients([y], k)[0][0]) for y, last in outputs for k in range(last + 1)]

    def _of_unknowns(self, nodes: Sequence[Node]) -> list[Node]:
        for call in reversed(self.examiner.model.calls.values):
            nodes = substitute(nodes, {call.name: call.meaning})
        return list(nodes)

    def candidates(self) -> list[Point]:
        """Return the rational model's other real solutions, one for each vector of what is `decided`."""
        fibre, sample = self.solved.fibre, self.solved.points.sample
        point = {name: Fraction(repr(value)) for name, value in self.own.items()}
        found: list[Point] = [self.own]
        chosen = replace(sample_of(self.examiner.model, point, sample.prime), held=sample.held)
        for one in real_solutions(fibre, fibre.solve(chosen), point):
            if not any(all(_same(one[name], other[name]) for name in self.decided) for other in found):
                found.append(one)
        return found[1:]

    def twin(self, candidate: Point, turned: Node | None = None) -> dict[str, float] | None:
        """Find the unknowns that give a candidate's calls and the outputs, with one angle a turn further."""
        arguments = self._of_unknowns([call.argument for call in self.calls])
        wanted = [self._argument(call, candidate) + math.tau * (call.argument is turned) for call in self.calls]
        nodes, targets = [*arguments, *self._coefficients], np.array([*wanted, *self._targets])
        known = {**self.examiner.model.constants, **{name: candidate[name] for name in self.reference}}
        values, sizes = Program(nodes), np.where(targets == 0, 1, np.abs(targets))
        slopes = Program([slope for row in jacobian(nodes, self.sought) for slope in row])

        def misses(x: Floats, rows: int) -> Floats:
            return ((np.array(values(known | dict(zip(self.sought, x, strict=True)))) - targets) / sizes)[:rows]

        def descend(x: Floats, rows: int) -> Floats:
            for _ in range(_STEPS if rows and len(x) else 0):
                require_time()
                miss, at = misses(x, rows), known | dict(zip(self.sought, x, strict=True))
                matrix = (np.reshape(slopes(at), (len(nodes), -1)) / sizes[:, None])[:rows]
                if not (np.isfinite(matrix).all() and np.isfinite(miss).all()):
                    break
                steps = np.linalg.lstsq(matrix, -miss)[0] * 0.5 ** np.arange(12)[:, None]
                if (
                    step := next((s for s in steps if misses(x + s, rows) @ misses(x + s, rows) < miss @ miss), None)
                ) is None:
                    break
                x = x + step
            return x

        for start in self._starts():
            # The arguments are nearly linear in the unknowns, so they lead the way.
            x = descend(descend(start, len(arguments)), len(nodes))
            if (np.abs(misses(x, len(nodes))) < _MET).all():
                twin = known | dict(zip(self.sought, x.tolist(), strict=True))
                if self._is_true(twin):
                    return {name: twin[name] for name in self.reference}
        return None

    def _is_true(self, twin: Point) -> bool:
        """Whether the model is defined where its coefficients were met, and rounding hid no call from them."""
        model = self.examiner.model
        logs = Program(self._of_unknowns([link.power for link in model.links if link.op is Op.LOG]))
        calls = self._of_unknowns([named(call.name) for call in model.used])
        defined = np.array_equal(np.sign(logs(self.own)), np.sign(logs(twin)))
        return defined and _all_show(calls, self._coefficients, self.own, twin)

    def _argument(self, call: CallValue, candidate: Point) -> float:
        """Return the argument at which a call has the candidate's value, or NaN if there is no real one."""
        value = candidate[call.name]
        if call.op is Op.POW:
            return value**call.degree if value > 0 else math.nan
        if call.op in (Op.EXP, Op.LOG):
            return float(np.log(value) if call.op is Op.EXP else np.exp(value))
        cos, sin = (candidate[name] for name in self.examiner.model.calls.with_partner(call))
        lowest = float(Program([call.argument])(self.own)[0]) - math.pi / 2
        return lowest + (math.atan2(sin, cos) - lowest) % math.tau

    def _starts(self) -> Iterator[Floats]:
        yield (own := np.array([self.reference[name] for name in self.sought]))
        for _ in range(_STARTS * bool(self.sought)):
            yield own * self.rng.choice([-1, 1, 1], len(own)) * self.rng.lognormal(0, 1, len(own))

    def is_one_each(self) -> bool:
        """Whether what is decided leaves one value to each of the other unknowns."""
        sample = self.solved.points.sample
        known = self.examiner.tightened(
            replace(sample, held=self.examiner.known(self.solved) | {*self.decided}), self.solved.seen
        )
        return all(known.steady(named(name)) for name in self.sought)
