"""The weights that a fit takes from its own residuals: a scale for each output, or a model of the noise."""

from dataclasses import replace

from intervals._support import Floats, Ints, out_of_time
from robustfit.api.task import Task
from robustfit.costs import Method
from robustfit.estimators.noise_fitting import NoiseFit, Weighing
from robustfit.estimators.outputs import noise_ratios, output_codes, revised_ratios
from robustfit.estimators.results import Estimate, Options
from robustfit.problem.noise_models import NoiseKind, require_positive

_UNSETTLED = (
    "The weights of the noise model did not settle: the fit under them leads to other weights. Check the model, or try "
    "another noise."
)
_CUT_SHORT = "The time ran out before the weights of the noise model had settled. Raise max_seconds."


def is_weighed(task: Task) -> bool:
    return noise_fit(task) is not None or _outputs_to_scale(task) is not None


def weighed(task: Task) -> tuple[Task, Estimate]:
    """Return the task with its weights, and the fit by `pilot_of` that gave them."""
    if (turns := noise_fit(task)) is not None:
        weighing, found = turns.run()
        return under(task, weighing), found
    codes = _outputs_to_scale(task)
    assert codes is not None
    ratios, found = noise_ratios(task.working, codes, task.options.estimation.seed)
    return replace(task, noise_ratios=ratios), found


def under(task: Task, weighing: Weighing) -> Task:
    doubts = (_CUT_SHORT,) if weighing.cut_short else () if weighing.settled else (_UNSETTLED,)
    return replace(task, warnings=(*task.warnings, *doubts)).under(weighing)


def pilot_of(task: Task) -> Options:
    options = task.options.estimation
    return Options(Method.MM if options.method.resistant else Method.LS, cutoff=options.cutoff, seed=options.seed)


def reweighed(task: Task, found: Estimate) -> tuple[Task, Floats] | None:
    """Return the task with the weights that a proved fit leads to, and a start; or None if its own still hold."""
    plain = replace(task, noise_ratios=None, weighing=None)
    if (turns := noise_fit(plain)) is not None:
        assert task.weighing is not None
        if turns.holds(task.weighing, found.params):
            return None
        weighing, start = turns.settle(task.weighing, found)
        if not out_of_time():
            require_positive(turns.kinds, task.problem.model, task.problem.model.predict(start[None])[0])
        # A method other than the pilot differs from it by chance, and settles on the same weights again.
        return None if turns.holds(task.weighing, start) else (task.under(weighing), start)
    codes = _outputs_to_scale(task)
    assert codes is not None and task.noise_ratios is not None
    revised = revised_ratios(task.problem, codes, task.noise_ratios, found, factor=3.0)
    return None if revised is None else (replace(task, noise_ratios=revised), found.params)


def noise_fit(task: Task) -> NoiseFit | None:
    if (kinds := task.noise_kinds) is None:
        return None
    # Robust methods give each output its own scale in any case.
    only_scales = len(kinds) > 1 and not task.options.estimation.method.resistant and not task.has_given_scale
    if all(kind is NoiseKind.CONSTANT for kind in kinds.values()) and not only_scales:
        return None
    return NoiseFit(task.working, kinds, pilot_of(task), task.has_given_scale)


def _outputs_to_scale(task: Task) -> Ints | None:
    """Return the outputs that get a scale each. A scale that is given, or a sigma that is exact, stands for all."""
    is_one = task.has_given_scale or not task.options.estimation.method.resistant
    return None if is_one else output_codes(task.problem.model)
