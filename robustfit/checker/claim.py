"""What a certificate claims, read into formulas and numbers. Nothing here looks at the evidence."""

from fractions import Fraction
from functools import reduce
from typing import Any

import numpy as np

from .arithmetic import Reals
from .costs import MethodCost
from .formulas import Formulas, lines
from .reading import UnreadableError, numbers, require, within


class Claim:
    """`output` is the weighted residual of a fit, or else the cost itself. Each of the `constraints` is at most 0."""

    def __init__(self, claim: Any, data: Any) -> None:
        self.names, self.is_fit = list(claim["search_box"]), claim["method"] != "minimize"
        within(p := len(self.names), 100, "parameters")
        self.box = Reals(*numbers([claim["search_box"][name] for name in self.names], p, 2).T)
        self.lower, self.upper, self.tolerance = numbers([*claim["minimum"], claim["tolerance"]], 3).tolist()
        self.clusters = numbers([[each["box"][name] for name in self.names] for each in claim["minimizers"]], -1, p, 2)

        # A row counts unless one of its values is missing, or its weight is 0.
        within(sum(map(len, data.values())), 500_000, "values in the data")
        within(max(map(len, [*data, *self.names])), 1000, "characters in a name")
        table = [dict(zip(data, row, strict=True)) for row in zip(*data.values(), strict=True)] if self.is_fit else [{}]
        weights = claim.get("weights")
        rows = {i: row for i, row in enumerate(table, 1) if None not in row.values() and row.get(weights) != 0}
        self.row_numbers, self.rows, self.n, self.length = [*rows], [*rows.values()], len(rows), len(table)

        self.formulas = f = Formulas()
        self.parameters = {name: f.add("number", Fraction(float(x))) for name, x in claim.get("fixed", {}).items()}
        require(self.parameters.keys().isdisjoint(self.names), "a fixed parameter is free", UnreadableError)
        self.parameters |= {name: f.add("parameter", j) for j, name in enumerate(self.names)}
        labels = sorted({pair for row in self.rows for pair in row.items() if isinstance(pair[1], str)})
        columns = {name: f.add("column", name) for name in self.rows[0]}
        f.meanings = self.parameters | {f"coef.{name}": node for name, node in self.parameters.items()} | columns
        f.meanings |= {f"{name}[{label}]": f.add("column", name, label) for name, label in labels}
        self.output = self._model(lines(claim.get("formula", claim["model"])), columns)
        self.output = f.add("*", self.output, f.add("sqrt", columns[weights])) if weights else self.output
        self.output = f.add("/", self.output, columns[claim["sigma"]]) if "sigma" in claim else self.output

        f.meanings, self.constraints = dict(self.parameters) if self.is_fit else f.meanings, []
        for words in lines("\n;".join(claim.get("constraints", []))):
            (k,) = [k for k, word in enumerate(words) if word in ("<=", ">=")]
            less, more = [f.parse(words[:k]), f.parse(words[k + 1 :])][:: 1 if words[k] == "<=" else -1]
            excuse = f.add("number", Fraction(float(claim.get("constraint_tol", 0))))
            self.constraints.append(f.add("-", f.add("-", less, more), excuse))

        if self.is_fit:
            leverage = numbers([row[claim["leverage"]] if claim["method"] == "gm" else 1 for row in self.rows], -1)
            self.cost = MethodCost(claim["method"], tuning := claim["tuning"], leverage)
            self.limit = Reals(np.broadcast_to(numbers(tuning["cutoff"], -1), self.n)) * numbers(tuning["scale"])
            proved, undecided = set(claim["outliers"]["proved"]), set(claim["outliers"]["undecided"])
            require(proved | undecided <= rows.keys(), "An outlier is no row of the data")
            self.outlying, self.inlying = np.isin([*rows], [*proved]), ~np.isin([*rows], [*proved, *undecided])

    def _model(self, statements: list[list[str]], columns: dict[str, int]) -> int:
        f, shorthands = self.formulas, {line[0].strip("`"): line[2:] for line in statements if line[1:2] == ["="]}
        (words,) = [line for line in statements if line[1:2] != ["="]]
        unique = len(shorthands) == len(statements) - 1 and shorthands.keys().isdisjoint(f.meanings)
        require(unique, "a name has two meanings", UnreadableError)
        f.meanings |= shorthands
        if not self.is_fit:
            return f.parse(words)
        left, right = words[: words.index("~")], words[words.index("~") + 1 :]
        if "." not in right and f.uses[prediction := f.parse(right)]:
            return f.add("-", f.parse(left), prediction)

        # Without parameters it is a sum in R's notation. Each term has a coefficient of its name; `.` is other columns.
        pieces, depth, terms, response = [["+"]], 0, {"Intercept": f.one}, f.needed(f.parse(left))
        for word in right:
            depth += (word == "(") - (word == ")")
            pieces += [[]] if not depth and word in ("+", "-", "*", "/") else []
            pieces[-1].append(word)
        for piece in pieces:
            if piece in (["+", "0"], ["-", "1"]):
                del terms["Intercept"]
            elif piece == ["+", "."]:
                terms |= {name: node for name, node in columns.items() if node not in response and name[0] != "("}
            elif piece not in (["+"], ["+", "1"]):
                require(piece[0] == "+", "a linear formula is more than a sum of terms", UnreadableError)
                terms["".join(piece[1:]).strip("`")] = f.parse(piece[1:])
        products = (f.add("*", self.parameters[name], term) for name, term in terms.items())
        return reduce(lambda total, term: f.add("-", total, term), products, f.parse(left))
