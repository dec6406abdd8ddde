"""The global optimisation problems, and MAiNGO as the peer against which proofs are timed.

MAiNGO runs on one core at a relative tolerance of 1e-6, on the same expression graph that we search.
"""

import json
import operator
import os
import time
from pathlib import Path

import maingopy
import numpy as np
import pandas as pd

from intervals.arithmetic.operations import Op
from intervals.expression.constraints import read_constraints
from intervals.expression.graph import topological
from intervals.expression.lowering import parse_expression

ROOT = Path(__file__).parent.parent
DATA = ROOT / "examples" / "data"
PROBLEMS = json.loads((ROOT / "tests" / "reference" / "global.json").read_text())

_OPERATIONS = {
    Op.ADD: operator.add,
    Op.SUB: operator.sub,
    Op.MUL: operator.mul,
    Op.DIV: operator.truediv,
    Op.NEG: operator.neg,
    Op.SQR: maingopy.sqr,
    **{op: getattr(maingopy, op.name.lower()) for op in (Op.SQRT, Op.EXP, Op.LOG, Op.SIN, Op.COS)},
    Op.ABS: maingopy.fabs,
    Op.POW: maingopy.pow,
}


def columns_of(problem):
    """Return a fitting problem's data, or None if they belong to a third-party suite that is not at hand."""
    if not problem["data"].startswith("nist/"):
        return {name: column.to_numpy(float) for name, column in pd.read_csv(DATA / problem["data"]).items()}
    if not (folder := os.environ.get("ROBUSTFIT_REFERENCE")):
        return None
    y, x = np.loadtxt(Path(folder) / problem["data"], skiprows=60).T
    return {"x": x, "y": y}


def fastest(work, seconds=3.0, at_least=2):
    """Return the result of some work, and its least wall time over as many runs as fit in the given seconds."""
    times = []
    while len(times) < at_least or sum(times) < seconds:
        began = time.perf_counter()
        result = work()
        times.append(time.perf_counter() - began)
    return result, min(times)


def _evaluate(output, values):
    known = {}
    for node in topological([output]):
        operands = [known[operand] for operand in node.args]
        if node.op is Op.NAME:
            known[node] = values[node.value]
        elif not operands:
            known[node] = maingopy.FFVar(np.pi if node.op is Op.PI else float(node.value))
        elif node.op is Op.POWI:
            known[node] = maingopy.pow(*operands, node.value)
        elif node.op is Op.POW and node.args[1].op is Op.CONSTANT:
            known[node] = maingopy.pow(operands[0], float(node.args[1].value))
        else:
            known[node] = _OPERATIONS[node.op](*operands)
    return known[output]


class _Model(maingopy.MAiNGOmodel):
    def __init__(self, bounds, cost, constraints=()):
        super().__init__()
        self.bounds, self.cost, self.constraints = bounds, cost, constraints

    def get_variables(self):
        return [
            maingopy.OptimizationVariable(maingopy.Bounds(*ends), maingopy.VT_CONTINUOUS, name)
            for name, ends in self.bounds.items()
        ]

    def evaluate(self, variables):
        result = maingopy.EvaluationContainer()
        values = dict(zip(self.bounds, variables, strict=True))
        result.objective = self.cost(values)
        result.ineq = [_evaluate(each.node, values) for each in self.constraints if not each.equation]
        result.eq = [_evaluate(each.node, values) for each in self.constraints if each.equation]
        return result


def _cost_of(problem):
    if "expression" in problem:
        graph = parse_expression(problem["expression"])
        return lambda variables: _evaluate(graph, variables)
    graph, columns = parse_expression(problem["model"].replace("y ~", "")), columns_of(problem)
    rows = [
        {name: maingopy.FFVar(value) for name, value in row.items()} for row in pd.DataFrame(columns).to_dict("records")
    ]
    return lambda variables: sum(maingopy.sqr(row["y"] - _evaluate(graph, variables | row)) for row in rows)


def maingo_seconds(problem):
    """Time MAiNGO on one of `PROBLEMS`, and check its answer."""
    model = _Model(problem["bounds"], _cost_of(problem))

    def solve():
        solver = maingopy.MAiNGO(model)
        options = {"epsilonR": 1e-6, "epsilonA": 1e-9, "loggingDestination": 0, "writeResultFile": 0, "maxTime": 120}
        for name, value in options.items():
            solver.set_option(name, value)
        solver.solve()
        return solver.get_objective_value()

    minimum, seconds = fastest(solve)
    assert np.isclose(minimum, problem["minimum"], rtol=1e-4, atol=1e-8), minimum
    return seconds


def maingo_attempt(problem, seconds):
    """Return how long MAiNGO takes to prove a problem of optimisation.json, or None. It needs 1e8 for an open end."""
    bounds = {
        name: (-1e8 if lo is None else lo, 1e8 if hi is None else hi) for name, (lo, hi) in problem["bounds"].items()
    }
    model = _Model(bounds, _cost_of(problem), read_constraints(problem.get("constraints"), list(bounds)))
    options = {"epsilonR": 1e-6, "epsilonA": 1e-6, "deltaIneq": 1e-8, "deltaEq": 1e-8, "maxTime": max(seconds, 10)}
    began = time.perf_counter()
    try:
        solver = maingopy.MAiNGO(model)
        for name, value in (options | {"loggingDestination": 0, "writeResultFile": 0}).items():
            solver.set_option(name, value)
        status = solver.solve()
    except (maingopy.MAiNGOException, RuntimeError):
        return None
    took = time.perf_counter() - began
    return took if status in (maingopy.GLOBALLY_OPTIMAL, maingopy.INFEASIBLE) and took <= seconds else None


def baseline_seconds():
    """Return MAiNGO's time on the two-compartment least-squares proof."""
    return maingo_seconds(PROBLEMS["fit"]["two_compartment"])
