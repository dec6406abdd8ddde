"""Twins of small rational ODE models by Singular, from plainly expanded Taylor coefficients. No code is shared."""

import random
import re
import subprocess
from functools import cache
from typing import NamedTuple

import flint

PRIME = 536870909
_DISGUISES = ("a", "b", "c", "a", "b", "c", "a^2", "b^2", "(a + b)", "(a*b)", "(c + 1/c)", "(c - c^2)", "(a*c)", "2")


class Model(NamedTuple):
    rates: dict[str, str]
    initial: dict[str, str]
    outputs: tuple[str, ...]

    def __str__(self):
        lines = [f"{x}' = {rate}; {x}(0) = {self.initial[x]}" for x, rate in self.rates.items()]
        return "; ".join([*lines, *(f"y{j} ~ {output}" for j, output in enumerate(self.outputs))])


def random_model(rng, factors=("t", "u(t)")):
    """Draw a model whose parameters are often disguised so that they have twins, and whose start is often special."""
    states = ["x", "z", "w"][: rng.choice([1, 2, 2, 2, 3])]

    def term():
        x, z = rng.choice(states), rng.choice(states)
        shape = rng.choice([x, x, x, x, f"{x}*{z}", "1", f"{x}/(1 + {z})", rng.choice(factors)])
        return f"{rng.choice('+-')} {rng.choice(_DISGUISES)}*{shape}"

    rates = {x: " ".join(term() for _ in range(rng.choice([1, 2]))).removeprefix("+ ") for x in states}
    initial = {x: rng.choice(["0", "0", "1", "1", "?", "?", "a", "b^2", "c"]) for x in states}
    shapes = ["x", "x", "x", "c*x", f"x + {states[-1]}", f"x*{states[-1]}", states[-1]]
    return Model(rates, initial, tuple(dict.fromkeys(rng.choices(shapes, k=rng.choice([1, 1, 2])))))


class _Series:
    def __init__(self, expansion, term):
        self.expansion, self.term = expansion, cache(term)

    def __add__(self, other):
        other = self.expansion.series(other)
        return _Series(self.expansion, lambda k: self.term(k) + other.term(k))

    def __mul__(self, other):
        other = self.expansion.series(other)
        return _Series(self.expansion, lambda k: sum(self.term(j) * other.term(k - j) for j in range(k + 1)))

    def __neg__(self):
        return self * -1

    def __sub__(self, other):
        return self + -other

    def __rsub__(self, other):
        return -self + other

    def __pow__(self, power):
        return self if power == 1 else self * self ** (power - 1)

    def __truediv__(self, other):
        return self * (1 / self.expansion.series(other))

    def __rtruediv__(self, other):
        def term(k):
            if k == 0:
                return self.expansion.inverse(self.term(0))
            return -inverse.term(0) * sum(self.term(j) * inverse.term(k - j) for j in range(1, k + 1))

        inverse = _Series(self.expansion, term)
        return inverse * other

    __radd__, __rmul__ = __add__, __mul__


class _Expansion:
    """The series of a model whose unknowns have these values, which are polynomials."""

    def __init__(self, model, ring, values, spare=()):
        self.ring, self._spare, self.inverses = ring, list(spare), []
        self.names = {name: self.series(value) for name, value in values.items()}
        self.names["t"] = _Series(self, lambda k: ring.constant(int(k == 1)))
        self.names["u"] = lambda t: _Series(self, lambda k: ring.constant(random.Random(k).randrange(PRIME)))
        starts = {x: self.of(f"{x}0" if text == "?" else text) for x, text in model.initial.items()}
        for x in model.rates:
            self.names[x] = _Series(
                self, lambda k, x=x: rates[x].term(k - 1) * pow(k, -1, PRIME) if k else starts[x].term(0)
            )
        rates = {x: self.of(text) for x, text in model.rates.items()}

    def of(self, text):
        return self.series(eval(text.replace("^", "**").replace("(0)", "0"), {}, self.names))

    def series(self, value):
        zero = self.ring.constant(0)
        return value if isinstance(value, _Series) else _Series(self, lambda k: zero if k else zero + value)

    def inverse(self, value):
        if value.is_constant():
            return self.ring.constant(pow(int(value.leading_coefficient()), -1, PRIME))
        if all(value != known for known, _ in self.inverses):
            self.inverses.append((value, self._spare.pop()))
        return next(inverse for known, inverse in self.inverses if known == value)


def twins(model, unknowns, held, further=(), order=9, seconds=20):
    """Return the unknowns that are unique, and the number of solutions once some are held (-1 for no finite one).

    One more count follows for each list in `further`, of expressions that are observed as well.
    """
    names, rng = [name.replace("(0)", "0") for name in unknowns], random.Random(1)
    variables = [*(f"i{j}" for j in range(6)), *names]
    ring = flint.nmod_mpoly_ctx.get(variables, modulus=PRIME)
    point = {name: rng.randrange(PRIME) for name in names}
    general = _Expansion(model, ring, dict(zip(names, ring.gens()[6:], strict=True)), ring.gens()[:6])
    own = _Expansion(model, ring, point)

    def equations(texts):
        pairs = [(general.of(text), own.of(text)) for text in texts]
        return [a.term(k) - b.term(k) for k in range(order + 1) for a, b in pairs]

    def added(ideal, polynomials):
        return "".join(f"{ideal} = std({ideal}, reduce({one}, {ideal}));" for one in polynomials if one)

    seen, extra = equations(model.outputs), [equations(texts) for texts in further]
    inverses = [value * inverse - 1 for value, inverse in general.inverses] + general._spare
    script = [f"ring r = {PRIME}, ({', '.join(variables)}), dp; ideal I = std(0);", added("I", [*inverses, *seen])]
    script += [f"reduce({name} - {point[name]}, I) == 0;" for name in names]
    script += [added("I", equations(held)), "vdim(I); ideal J;"]
    script += [f"J = I; {added('J', more)} vdim(J);" for more in extra]
    text = "\n".join([*script, "quit;"])
    output = subprocess.run(["Singular", "-q"], input=text, capture_output=True, text=True, timeout=seconds).stdout
    numbers = [*map(int, re.findall(r"^-?\d+$", output, re.MULTILINE))]
    assert len(numbers) == len(names) + 1 + len(further), output
    return {name for name, same in zip(unknowns, numbers, strict=False) if same}, *numbers[len(names) :]
