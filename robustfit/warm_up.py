"""Tiny problems that between them call every kernel of a fit's proof."""

import numpy as np

import robustfit as rf
from intervals._support import Ends
from intervals.expression import named
from robustfit.costs.bounds import Parabolas
from robustfit.models.enclosures import GraphRows
from robustfit.models.terms import terms_of
from robustfit.verified.relaxation import relax
from robustfit.verified.term_forms import TermRows

_DATA = {"x": [0.0, 1, 2, 3, 4], "y": [1.0, 2.1, 2.9, 4.2, 9]}
_WIDE = {name: [(k + 2) ** (j + 2) % 23 for k in range(10)] for j, name in enumerate("abcdey")}


def differential_equations() -> None:
    """Prove a fit of a nonlinear system, and fit a linear one with a dose."""
    data = {"t": [1.0, 2.0], "y": [0.5, 0.3]}
    rf.fit("x' = -k*x^2; x(0) = 1; y ~ x", data, method="ls", bounds=(0, 10), verify=True, workers=1)
    rf.fit("x' = -k*x; x(0) = 0; x += 1 at 0; y ~ x", data, method="ls", start={"k": 1})


def proofs() -> None:
    """Prove a linear robust fit by boxes and one by rows, and a nonlinear fit."""
    rf.fit("y ~ x", _DATA, method="lts", verify=True, workers=1)
    rf.fit("y ~ .", _WIDE, method="lts", verify=True, workers=1)
    rf.fit("y ~ exp(k*x)", _DATA, method="ls", bounds=(0, 1), verify=True, workers=1)


def amplitudes() -> None:
    """Bound a product without splitting its amplitude. Only a long search needs these kernels."""
    terms = terms_of(GraphRows([named("a") * named("k") - 1], ["a", "k"], {}), [0])
    assert terms is not None
    with np.errstate(all="ignore"):
        relax(
            TermRows(terms, None, Ends(np.zeros(2), np.ones(2)), 1),
            Ends(np.zeros((1, 2)), np.ones((1, 2))),
            Parabolas.alike(1, np.ones(1)),
            1.0,
        )
