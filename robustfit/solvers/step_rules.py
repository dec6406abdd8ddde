"""How each derivative-based solver chooses a step, and how it reacts to the step's success."""

from abc import ABC, abstractmethod
from dataclasses import replace

import numpy as np

from intervals._support import Floats, Ints
from robustfit.solvers.batch import Batch
from robustfit.solvers.quadratic import Quadratic, Spectrum, lengths

SUFFICIENT = 1e-4
"""A step is taken when it achieves this share of the decrease that it promised."""


class StepRule(ABC):
    """A rule keeps its state for the whole batch, and `members` says whose turn it is."""

    limit = 1000
    """The default limit on iterations."""

    def __init__(self, local: Quadratic) -> None:
        self.size = np.ones(len(local.rss))

    @abstractmethod
    def propose(self, batch: Batch, local: Quadratic, gauss: Floats, members: Ints) -> tuple[Floats, Floats]:
        """Return a step within the bounds, and the decrease it promises. `gauss` is the free Gauss-Newton step."""

    def adapt(self, local: Quadratic, step: Floats, success: Floats, members: Ints) -> None:
        """Learn the share of its promise that a step kept. By default this is a backtracking line search."""
        self.size[members] = np.minimum(self.size[members] * np.where(success > 0.1, 2.0, 0.5), 1.0)

    def settle(self, batch: Batch, params: Floats, members: Ints) -> Floats:
        """Improve a trial point before it is judged."""
        return params


class TrustRegion(StepRule):
    """Levenberg-Marquardt as Moré gives it: the best step within a radius, which grows while the model proves right."""

    def __init__(self, local: Quadratic) -> None:
        self.memory = np.where(local.inert, 0.0, local.lengths)
        self.size = np.maximum(lengths(local.params * self.memory), 0.01 * np.sqrt(local.rss))

    def weights(self, local: Quadratic, members: Ints) -> Floats:
        """A column that has shrunk keeps its former length, or its parameter could leap onto a plateau."""
        return np.maximum(self.memory[members] / local.lengths, 1.0)

    def propose(self, batch: Batch, local: Quadratic, gauss: Floats, members: Ints) -> tuple[Floats, Floats]:
        self.memory[members] = np.maximum(self.memory[members], np.where(local.inert, 0.0, local.lengths))
        weights, radius = self.weights(local, members), self.size[members]

        def solve(triangle: Floats, projection: Floats, places: Ints) -> Floats:
            spectrum = Spectrum(triangle / weights[places, None], projection, batch.cutoff)
            return spectrum.step_within(radius[places]) / weights[places]

        step = gauss.copy()
        if len(far := np.flatnonzero(~(lengths(gauss * weights) <= radius))):
            step[far] = local.free_step(solve, far)
        step = local.bounded_step(solve, step)
        return step, local.gain(step)

    def adapt(self, local: Quadratic, step: Floats, success: Floats, members: Ints) -> None:
        length, radius = lengths(step * self.weights(local, members)), self.size[members]
        grown = np.where(success > 0.75, np.maximum(radius, 3 * length), radius)
        self.size[members] = np.where(
            success > 0.25, grown, np.minimum(length, radius) * np.where(success > 0, 0.5, 0.25)
        )


class CorrectedTrustRegion(TrustRegion):
    """Once a step has failed, each trial point gets its separable parameters solved anew.

    That puts a straight step back on the floor of a curved valley, along which it would otherwise have to crawl.
    """

    def __init__(self, local: Quadratic) -> None:
        super().__init__(local)
        self.curved = np.zeros(len(local.rss), dtype=bool)

    def adapt(self, local: Quadratic, step: Floats, success: Floats, members: Ints) -> None:
        super().adapt(local, step, success, members)
        self.curved[members] |= ~(success > 0.25)

    def settle(self, batch: Batch, params: Floats, members: Ints) -> Floats:
        if (curved := self.curved[members]).any():
            params[curved] = batch[curved].with_linear_solved(params[curved])
        return params


class Projection(TrustRegion):
    """Variable projection: the separable parameters are solved at each trial point, and so never hold a step back."""

    def __init__(self, local: Quadratic, separable: tuple[int, ...]) -> None:
        self.linear = list(separable)
        super().__init__(local)
        self.memory[:, self.linear] = 0.0
        self.size = 0.3 * np.sqrt(local.rss)

    def weights(self, local: Quadratic, members: Ints) -> Floats:
        weights = np.minimum(super().weights(local, members), 1e3)
        weights[:, self.linear] = 1e-3
        return weights

    def settle(self, batch: Batch, params: Floats, members: Ints) -> Floats:
        return batch.with_linear_solved(params)


class Newton(TrustRegion):
    """Newton's method on the full Hessian, with its eigenvalues made positive, damped by the trust region."""

    def propose(self, batch: Batch, local: Quadratic, gauss: Floats, members: Ints) -> tuple[Floats, Floats]:
        hessian = local.triangle.transpose(0, 2, 1) @ local.triangle - self._curvature(batch, local)
        values, vectors = np.linalg.eigh(hessian)
        roots = np.sqrt(np.maximum(np.abs(values), np.finfo(float).eps))
        triangle = roots[..., None] * vectors.transpose(0, 2, 1)
        full = replace(local, triangle=triangle, projection=np.einsum("kji,kj->ki", vectors, local.descent) / roots)
        newton = full.free_step(lambda r, z, _: Spectrum(r, z, batch.cutoff).step(np.zeros(len(z))))
        return super().propose(batch, full, newton, members)

    @staticmethod
    def _curvature(batch: Batch, local: Quadratic) -> Floats:
        """Return Σ r_i ∇²f_i, from differences of Jacobians, which every kind of model has."""
        residuals, jacobian = batch.linearise(local.params)
        sizes = np.minimum(np.abs(local.params) * local.lengths + np.sqrt(local.rss)[:, None], batch.sizes[:, None])
        steps = np.sqrt(batch.problem.model.slope_precision) * sizes * np.where(local.above > -local.below, 1, -1)
        curvature = np.empty_like(local.triangle)
        for j, direction in enumerate(np.eye(steps.shape[1])):
            change = batch.linearise(local.params + direction * steps / local.lengths)[1] - jacobian
            curvature[:, j] = np.einsum("km,kmi->ki", residuals, change) / local.lengths / steps[:, j, None]
        curvature[~np.isfinite(curvature)] = 0.0
        return (curvature + curvature.transpose(0, 2, 1)) / 2


class Marquardt(StepRule):
    """Marquardt's rule on a unit diagonal: λ starts at 4, is doubled after a failure, and is halved when that works."""

    limit = 2000

    def __init__(self, local: Quadratic) -> None:
        self.size = np.full(len(local.rss), 4.0)
        self.halved = np.zeros(len(local.rss), dtype=bool)

    def propose(self, batch: Batch, local: Quadratic, gauss: Floats, members: Ints) -> tuple[Floats, Floats]:
        def damped(damping: Floats) -> tuple[Floats, Floats]:
            step = local.bounded_step(lambda r, z, places: Spectrum(r, z, batch.cutoff).step(damping[places]))
            return step, batch.rss(batch.moved(local, step))

        damping = self.size[members]
        (step, rss), (bolder, bolder_rss) = damped(damping), damped(damping / 2)
        halve = np.maximum(rss, bolder_rss) < local.rss + np.sqrt(local.rss) * batch.noise(local)
        self.halved[members] = halve
        step = np.where(halve[:, None], bolder, step)
        return step, local.gain(step)

    def adapt(self, local: Quadratic, step: Floats, success: Floats, members: Ints) -> None:
        factor = np.where(success > SUFFICIENT, np.where(self.halved[members], 0.5, 1.0), 2.0)
        self.size[members] = np.clip(self.size[members] * factor, 1e-30, 1e30)


class GaussNewton(StepRule):
    """The step to the linearised minimum, halved until it lowers the sum of squares."""

    def propose(self, batch: Batch, local: Quadratic, gauss: Floats, members: Ints) -> tuple[Floats, Floats]:
        step = self.size[members, None] * local.bounded_step(batch.gauss, gauss)
        return step, local.gain(step)


class Gradient(StepRule):
    """Steepest descent. The line search starts at the linearised minimum along the line."""

    limit = 10_000

    def propose(self, batch: Batch, local: Quadratic, gauss: Floats, members: Ints) -> tuple[Floats, Floats]:
        direction = self.direction(local, members)
        direction = direction / lengths(direction)[:, None]
        distance = np.einsum("kj,kj->k", direction, local.descent) / np.square(lengths(local.effect(direction)))
        step = np.clip(np.nan_to_num((self.size[members] * distance)[:, None] * direction), local.below, local.above)
        return step, local.gain(step)

    def direction(self, local: Quadratic, members: Ints) -> Floats:
        return local.unblocked(local.descent)


class ConjugateGradient(Gradient):
    """Each direction is made conjugate to the last step, under the present linearisation (Daniel's formula)."""

    def __init__(self, local: Quadratic) -> None:
        super().__init__(local)
        self.last = np.zeros_like(local.params)

    def direction(self, local: Quadratic, members: Ints) -> Floats:
        steepest, last = super().direction(local, members), local.unblocked(self.last[members] * local.lengths)
        effect = local.effect(last)
        share = np.einsum("ki,ki->k", local.effect(steepest), effect) / np.square(lengths(effect))
        conjugate = steepest - share[:, None] * last
        inside = ~(((local.below >= 0) & (conjugate < 0)) | ((local.above <= 0) & (conjugate > 0))).any(axis=1)
        downhill = np.einsum("kj,kj->k", conjugate, steepest) > 0.1 * np.square(lengths(steepest))
        return np.where((inside & downhill)[:, None], conjugate, steepest)

    def adapt(self, local: Quadratic, step: Floats, success: Floats, members: Ints) -> None:
        super().adapt(local, step, success, members)
        self.last[members] = np.where(success[:, None] > SUFFICIENT, step / local.lengths, 0.0)
