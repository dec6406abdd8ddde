"""What a fit's certificate says of its problem. That is settled before the search, and read back by the checker."""

from __future__ import annotations

import os
import re
from typing import Any

import numpy as np
from flint import arb, ctx

from intervals._support import Floats
from intervals.arithmetic import Op
from intervals.expression import Node, Program, apply, named, names_in, rewrite, substitute
from intervals.search import certified, no_certificate, refuse_equations, require_rules, written_out
from robustfit.api.check import cells_of
from robustfit.api.task import Task
from robustfit.checker.claim import Claim
from robustfit.checker.enclosing import precisely
from robustfit.checker.leaves import Settler
from robustfit.checker.reading import NotConfirmedError, UnreadableError
from robustfit.costs import Cost, LossSum, Method, SScale
from robustfit.models.base import Model
from robustfit.models.graph_model import GraphModel, column_key, column_node
from robustfit.models.grouped import GroupedModel
from robustfit.models.removable import removable_pole
from robustfit.tables import Column
from robustfit.verified.feasibility import Feasibility
from robustfit.verified.findings import FitProof, Searched

_PROBES, _MOST_CELLS = 3, 300_000
_UNREAD = (UnreadableError, NotConfirmedError, ValueError, LookupError, RecursionError)


def require_formula(model: Model) -> GraphModel:
    """Return the model as one formula, or refuse it."""
    if isinstance(model, GroupedModel) and isinstance(model.base, GraphModel):
        model = model.spelt_out
    if not isinstance(model, GraphModel):
        raise no_certificate("for differential equations, or a function that cannot be traced", "Write a formula")
    return model


class Certifier:
    """Refuses, as it is made, a problem that the checker could not follow."""

    def __init__(self, task: Task, path: str | os.PathLike[str]) -> None:
        self.task, self.path, problem = task, path, task.working
        own = problem.model
        model = require_formula(own)
        self.model, graph = model, model.residual_graph()
        require_rules([graph.residual], model.names)
        given = task.problem.parameters.constraints
        walls = [one.node - given.tolerance for one in given.written] if given else []
        if pole := removable_pole(graph.residual, model.names, problem.parameters.box, walls):
            mend = f"Give bounds that keep the two apart, or a constraint such as '{pole.replace('=', '>=')} + 0.1'"
            raise no_certificate(f"across the pole at {pole}", mend)

        table, grouping = task.specification.table, {one.column for one in _factors(own)}
        self.labelled = {*grouping, *(model.observed.levels.keys() & own.sources)}
        used = [name for name in table.names if name in {*own.sources, *grouping}]
        self.data = {name: cells_of(self._column(name, name in grouping)) for name in used}
        self.claim: dict[str, Any] = {"model": task.specification.text, "method": task.options.estimation.method.value}
        self.claim |= {"fixed": dict(fixed)} if (fixed := problem.parameters.fixed) else {}
        self._add_noise(problem.noise.sigma, problem.noise.weights)
        self._add_constraints()
        if len(table) * (len(self.data) + 1) > _MOST_CELLS:
            raise no_certificate(f"for more than {_MOST_CELLS:,} values, which is more than the checker reads")
        if not (isinstance(task.specification.model, str) and self._objection() is None):
            self.claim = {"model": self.claim["model"], "formula": self._formula(), **self.claim}
            if objection := self._objection():
                raise no_certificate(f"because the checker could not follow this model: {objection}")

        if self.constraints:
            self._state_constraints()

    def _add_constraints(self) -> None:
        """Those that the search holds come first, since each of them has a multiplier in the hints."""
        given, held = self.task.problem.parameters.constraints, Feasibility.of(self.task.problem.parameters)
        self.held = () if held is None else held.constraints
        self.constraints = [*self.held, *(one for one in (given.written if given else ()) if one not in self.held)]
        refuse_equations(self.constraints)
        require_rules([one.node for one in self.constraints], self.model.names)
        self.claim |= {"constraint_tol": given.tolerance} if given and given.tolerance else {}

    def _state_constraints(self) -> None:
        """State them as they were written, if the checker reads that."""
        self.claim["constraints"] = [one.text for one in self.constraints]
        if self._objection() is not None:
            self.claim["constraints"] = [
                f"{_spelt(one.node, self.model.names, set())} <= 0" for one in self.constraints
            ]
            if objection := self._objection():
                raise no_certificate(f"because the checker could not follow these constraints: {objection}")

    def _column(self, name: str, groups: bool) -> Column:
        table = self.task.specification.table
        is_factor = name in self.labelled and table.labels(name).levels == self.model.observed.levels.get(name)
        return table.labels(name) if groups or is_factor else table.column(name)

    def _add_noise(self, sigma: Floats | None, weights: Floats | None) -> None:
        specification = self.task.specification
        for kind, values in (("sigma", sigma), ("weights", weights)):
            given = getattr(specification, kind)
            name = specification.table.resolve(given) if isinstance(given, str) else None
            self.data |= {} if name is None else {name: cells_of(specification.table.column(name))}
            if name is not None and np.array_equal(specification.table.numbers(name)[self.model.rows], values):  # type: ignore[arg-type]
                self.claim[kind] = name
            elif values is not None:
                self._add_column(kind, values)

    def _add_column(self, kind: str, values: Any) -> None:
        """Add values of the rows that count, under a name in brackets: they are in no table of the user's."""
        whole = np.full(len(self.task.specification.table), np.nan)
        whole[self.model.rows] = values
        self.claim[kind], self.data[f"({kind})"] = f"({kind})", cells_of(Column(kind, whole))

    def _formula(self) -> str:
        """Write the model with every coefficient and every category spelt out."""
        observed, indicators = self.model.observed, {}
        for name, levels in observed.levels.items():
            for code, label in enumerate(levels):
                above = (apply(Op.STEP, column_node(name) - (code + half)) for half in (-0.5, 0.5))
                indicators[next(above) - next(above)] = column_node(f"{name}[{label}]")
        sides = rewrite([observed.response, self.model.equation.prediction], indicators)
        columns = {name[1:-1] for name in names_in(sides) if name not in self.model.names}
        return " ~ ".join(_spelt(side, self.model.names, columns | self.data.keys()) for side in sides)

    def _objection(self) -> str | None:
        """Have the checker read the problem, and say why if it cannot, or if it finds other rows than ours."""
        problem, names = self.task.problem, self.model.names
        lo, hi = problem.parameters.box
        draft = {
            **self.claim,
            "method": Method.LS.value,
            "search_box": dict(zip(names, zip(lo.tolist(), hi.tolist(), strict=True), strict=True)),
            "tolerance": 0,
            "minimum": [0, 0],
            "minimizers": [],
            "outliers": {"proved": [], "undecided": []},
            "tuning": {"scale": 1, "cutoff": 1},
        }
        try:
            with np.errstate(all="ignore"), ctx.workprec(256):
                claim = Claim(draft, self.data)
                Settler(claim, {"level": 0})
                return None if self._agrees(claim) else "it reads it otherwise"
        except _UNREAD as error:
            return f"it finds no {error}" if isinstance(error, KeyError) else str(error)

    def _agrees(self, claim: Claim) -> bool:
        if claim.row_numbers != (self.model.rows + 1).tolist():
            return False
        problem, graph, rng = self.task.working, self.model.residual_graph(), np.random.default_rng(0)
        lo, hi = problem.parameters.box
        lo = np.where(np.isfinite(lo), lo, np.minimum(hi, 1.0) - 2)
        rows = np.unique(np.linspace(0, claim.n - 1, 20).astype(int))
        for point in rng.uniform(lo, np.where(np.isfinite(hi), hi, lo + 2), (_PROBES, len(lo))):
            at: dict[str, Any] = {**graph.columns, **dict(zip(self.model.names, point, strict=True))}
            ours = problem.noise.weigh(Program([graph.residual])(at)[0] * np.ones(claim.n))[rows]
            balls = precisely(
                claim.formulas, [claim.output], [claim.rows[i] for i in rows], [*map(arb, point.tolist())]
            )
            theirs = np.array([float(ball) for (ball,) in balls])
            # Floats may lose a few rows to cancellation, but another formula would differ in most.
            if np.mean(np.abs(ours - theirs) > 1e-6 * (np.abs(ours) + np.abs(problem.weighted_response[rows]))) > 0.4:
                return False
        return True

    def written(self, proof: FitProof, searched: Searched, cost: Cost, cutoff: Floats | float) -> FitProof:
        """Write the certificate of a finished search, and return the proof as it claims it."""
        scale = cost.held_scale if isinstance(cost, LossSum) else searched.scales[1]
        tuning: dict[str, Any] = {**cost.tuning, "scale": scale, "cutoff": cutoff}
        tuning |= {"total": cost.total} if isinstance(cost, SScale) else {}
        if isinstance(cost, LossSum) and cost.method is Method.GM:
            self._add_column("leverage", cost.leverage_weights)
        entries, tree = searched.evidence or ({}, None)
        if tree is not None and (idle := len(self.constraints) - len(self.held)):
            table = tree.multipliers.reshape(-1, self.task.problem.n + len(self.held))
            tree = tree._replace(multipliers=np.pad(table, ((0, 0), (0, idle))))
        return certified(proof, self.path, {**self.claim, "tuning": tuning}, self.data, entries, tree, floor=0.0)


def _factors(model: Any) -> list[Any]:
    return [one for one in model.placement.factors if one is not None] if isinstance(model, GroupedModel) else []


def _spelt(node: Node, parameters: tuple[str, ...], columns: set[str]) -> str:
    """A coefficient that has a column's name is written coef.name."""

    def quoted(name: str) -> str:
        return name if re.fullmatch(r"[A-Za-z][\w.]*", name) and name != "pi" else f"`{name}`"

    spellings = {column_key(name): quoted(name) for name in columns}
    spellings |= {name: quoted(f"coef.{name}" if name in columns else name) for name in parameters}
    text = written_out(substitute([node], {name: named(f"_{k}_") for k, name in enumerate(spellings)})[0])
    words = list(spellings.values())
    return re.sub(r"_(\d+)_", lambda found: words[int(found[1])], text)
