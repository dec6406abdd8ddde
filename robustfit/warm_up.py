"""Tiny problems that between them call every kernel of a fit's proof."""

import robustfit as rf

_DATA = {"x": [0.0, 1, 2, 3, 4], "y": [1.0, 2.1, 2.9, 4.2, 9]}


def proofs() -> None:
    """Prove a linear robust fit and a nonlinear one."""
    rf.fit("y ~ x", _DATA, method="lts", verify=True, workers=1)
    rf.fit("y ~ exp(k*x)", _DATA, method="ls", bounds=(0, 1), verify=True, workers=1)
