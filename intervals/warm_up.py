"""Tiny problems that between them call every kernel of a family."""

import intervals as iv


def searches() -> None:
    """Run the kernels of the searches, and of `Interval`."""
    iv.minimize("x^4 - x^2", (-1, 1), workers=1)
    iv.Interval([[0.0]], [[1.0]]).sum()


def integrators() -> None:
    """Run each way of enclosing the solution of a differential equation."""
    for rate in ("-k*x", "-k*x^2"):
        for method in ("auto", "taylor", "muller"):
            iv.integrate(f"x' = {rate}", {"x": 1.0}, [0.1], params={"k": (1.0, 1.01)}, method=method)
