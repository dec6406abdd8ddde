"""Which of a few linear walls hold a push back, for each member of a batch. This steers fits, and proves nothing."""

import numpy as np

from intervals._support import Bools, Floats

# Lets walls repeat each other.
_RIDGE = 1e-13


def reactions(normals: Floats, pushes: Floats, present: Bools, equations: Bools) -> tuple[Floats, Bools]:
    """Return the forces λ of the shortest move d = -λ·normals that gives normals·d ≤ -pushes, and which walls bear.

    Normals have shape (k, m, p) and unit length. Only the `present` walls count, and `equations` hold on both sides.
    The method is Murty's: solve for the bearing walls, and correct the first that is wrong.
    """
    gram, identity = normals @ normals.transpose(0, 2, 1), np.eye(normals.shape[1])
    pushes = np.where(present, pushes, 0.0)
    bearing, forces = present & (equations | (pushes > 0)), np.zeros(pushes.shape)
    negligible = 1e-14 * np.where(bearing, np.abs(pushes), 0.0).max(axis=1, keepdims=True)
    places = np.arange(len(pushes))
    for _ in range(4 * len(identity)):
        own = bearing[places]
        system = np.where(own[:, :, None] & own[:, None], gram[places] + _RIDGE * identity, identity)
        forces[places] = found = np.linalg.solve(system, (pushes[places] * own)[..., None])[..., 0]
        excess = pushes[places] - (gram[places] @ found[..., None])[..., 0]
        wrong = (present & ~equations)[places] & np.where(own, found < 0, excess > negligible[places])
        if not len(places := places[(unsettled := wrong.any(axis=1))]):
            break
        bearing[places, wrong[unsettled].argmax(axis=1)] ^= True
    return forces, bearing


def along(normals: Floats, bearing: Bools) -> Floats:
    """Return orthonormal columns that span the moves along the bearing walls, padded with columns of zeros."""
    _, values, right = np.linalg.svd(normals * bearing[..., None])
    blocked = np.zeros(right.shape[:2], dtype=bool)
    blocked[:, : values.shape[1]] = values > 1e-10
    return right.transpose(0, 2, 1) * ~blocked[:, None]
