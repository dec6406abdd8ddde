"""Tiny problems that between them call every kernel of a family."""

import intervals as iv


def searches() -> None:
    """Run the kernels of the searches, and of `Interval`."""
    iv.minimize("x^4 - x^2", (-1, 1), workers=1)
    iv.Interval([[0.0]], [[1.0]]).sum()


def constraints() -> None:
    """Run the kernels that contract, relax and restore."""
    iv.minimize("x*y", (-1, 1), constraints="x^2 + y^3 = 0.5", workers=1)


def integrators() -> None:
    """Run the validated steps. A linear system needs none of them, and has a kernel of its own."""
    for method in ("auto", "taylor", "muller"):
        iv.integrate("x' = -k*x^2", {"x": 1.0}, [0.1], params={"k": (1.0, 1.01)}, method=method)
