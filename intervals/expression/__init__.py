"""Expression graphs: parsing, tracing, differentiation and evaluation."""

from typing import TYPE_CHECKING

from intervals._support.lazy import lazy_exports

if TYPE_CHECKING:
    from intervals.expression.constraints import Constraint, read_constraints, read_tolerance
    from intervals.expression.contraction import Contractor
    from intervals.expression.derivatives import directional, gradient, jacobian
    from intervals.expression.derived import has_edges, partial_tapes
    from intervals.expression.expansion import Monomials
    from intervals.expression.floats import Program, nearest_float
    from intervals.expression.graph import (
        ONE,
        PI,
        TWO,
        ZERO,
        Node,
        apply,
        as_node,
        constant,
        depending_on,
        flatten,
        named,
        names_in,
        rewrite,
        substitute,
        topological,
    )
    from intervals.expression.jumps import Jumps, steps_in
    from intervals.expression.lowering import FUNCTIONS, lower, lower_shorthands, parse_expression
    from intervals.expression.operators import LEAVES, OPERATORS, RATIONAL
    from intervals.expression.printing import to_text
    from intervals.expression.scalars import operate
    from intervals.expression.slopes import UPWARD, centre_name, slope_forms
    from intervals.expression.syntax import MAX_LENGTH, NAME_PATTERN, Form, Kind, Statement, Syntax, parse_statements
    from intervals.expression.tape import Enclosure, Tape, plain_array
    from intervals.expression.tracing import argument_names, trace, trace_named
    from intervals.expression.ufuncs import NodeArray
else:
    __getattr__ = lazy_exports(globals())
