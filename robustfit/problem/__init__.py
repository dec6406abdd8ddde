"""One description of a question: a model, its parameters, the noise and the rows.

`fit`, `feasible`, `simulate` and `identify` each put their arguments in a `Specification`, as the user gave them.
`bind` checks them against each other. With data, its `Problem` is all that solvers, estimators and proofs see.

Each kind of statement is a field of the specification, and has one place where it takes effect:

- which values the parameters may take (a start, a bound, a constraint): `Parameters`;
- which parameters there are (one for each group): a `GroupedModel` around the model, made in `bind`
  before the parameters are read, as `Binding.problem` does afterwards for the fixed ones;
- how the errors are spread (a sigma, a weight, an error bound, a model of the noise): `Noise`.
"""

from robustfit.problem.binding import Binding, bind
from robustfit.problem.noise import Noise
from robustfit.problem.parameters import Parameters
from robustfit.problem.residuals import Problem
from robustfit.problem.specification import Specification

__all__ = ["Binding", "Noise", "Parameters", "Problem", "Specification", "bind"]
