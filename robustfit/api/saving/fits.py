"""Save a fit or the fits of groups, and load them."""

from __future__ import annotations

import copy
import os
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from intervals._support import FrozenDict, InputError
from intervals.expression import names_in, to_text
from robustfit.api.saving import file
from robustfit.api.saving.curves import read_curve, written_curve
from robustfit.api.saving.file import real, reals, require, word, words
from robustfit.api.saving.graphs import StepReader, StepWriter
from robustfit.api.saving.results import SavedFit, SavedGroups
from robustfit.inference.slices import base_of
from robustfit.models.function import FunctionSpec
from robustfit.models.graph_model import GraphModel
from robustfit.problem.quantities import Quantities

if TYPE_CHECKING:
    from robustfit.api.fit_result import Fit
    from robustfit.api.group_results import GroupedFits

_SYMMETRIC = (
    "This fit had profile intervals, which need its data. Those in derived were kept; conf_int and derive now give "
    "symmetric ones."
)


def save_fit(fit: Fit, path: Any) -> None:
    file.write(_written(fit), path)


def save_groups(fits: GroupedFits, path: Any) -> None:
    fits._first()
    # Writing a fit out binds it to a copy of its rows, which is not worth keeping.
    groups = [[label, _written(copy.copy(fit))] for label, fit in fits.items()]
    head = {"model": fits.model, "method": fits.method, "by": fits.by}
    file.write({**head, "failures": list(fits.failures.items()), "groups": groups}, path)


def load(path: str | os.PathLike[str]) -> SavedFit | Any:
    """Read a fit that was saved. The file is JSON, and nothing in it is run.

    Args:
        path: What `save` or `robustfit fit --save` wrote.

    Returns:
        A `SavedFit`; or for the result of `by`, a `SavedGroups`.

    Raises:
        InputError: The file is no saved fit, is damaged, or has a format newer than this version reads.
    """
    document = file.read(path)
    content = {key: value for key, value in document.items() if key not in ("kind", "format", "written_by")}
    try:
        with np.errstate(all="ignore"):
            return _read_groups(content) if "by" in content else _read(content)
    except KeyError as error:
        raise file.damaged(path, f"it lacks {str(error)[:60]}") from None
    except (InputError, ArithmeticError, AssertionError, AttributeError, IndexError, TypeError, ValueError) as error:
        raise file.damaged(path, f"its parts do not fit together ({str(error)[:120].rstrip('.')})") from None


def _written(fit: Fit) -> dict[str, Any]:
    step = StepWriter()
    curve, base = written_curve(fit._curve, step), base_of(fit._task.problem.model)
    is_traced = isinstance(fit._task.specification.model, FunctionSpec) and isinstance(base, GraphModel)
    return {
        "model": fit.model,
        **({"formula": f"{fit.response_name} ~ {_as_text(base)}"} if is_traced else {}),
        "method": fit.method,
        "status": fit.status,
        "n": fit.n,
        "names": list(fit.params),
        "params": fit.params,
        "stderr": fit.stderr,
        "cov": None if fit._is_vast else fit.cov,
        "fixed": list(fit.fixed),
        "scale": fit.scale,
        "noise": fit.noise,
        "dof": fit._answers.uncertainty.dof,
        "derived": fit.derived,
        "warnings": [*fit.warnings, *[_SYMMETRIC] * (fit.interval == "profile")],
        "shorthands": {name: step(node) for name, node in fit._task.quantities.known.items()},
        "curve": curve,
        "steps": step.steps,
    }


def _as_text(model: Any) -> str:
    """A column's name is quoted within a graph, and quoted again in its text."""
    return to_text(model.equation.prediction, limit=2000).replace("``", "`")


def _read(given: Mapping[str, Any]) -> SavedFit:
    step, names = StepReader(given["steps"]), words(given["names"])
    params, stderr = (FrozenDict({name: real(given[key][name]) for name in names}) for key in ("params", "stderr"))
    curve = read_curve(given["curve"], len(names), step)
    known = {name: step(place) for name, place in given["shorthands"].items()}
    require(set(names_in(known.values())) <= {*names, *base_of(curve.model).names}, "a shorthand has an unknown name")
    noise = {
        output: FrozenDict({key: word(value) if key == "kind" else real(value) for key, value in own.items()})
        for output, own in given["noise"].items()
    }
    derived = {
        name: FrozenDict[str, Any](
            value=real(own["value"]), stderr=real(own["stderr"]), interval=tuple(reals(own["interval"], 2).tolist())
        )
        for name, own in given["derived"].items()
    }
    return SavedFit(
        word(given["model"]),
        word(given["method"]),
        word(given["status"]),
        int(given["n"]),
        params,
        stderr,
        FrozenDict({name: params[name] for name in words(given["fixed"])}),
        real(given["scale"]),
        FrozenDict(noise),
        FrozenDict(derived),
        words(given["warnings"]),
        curve,
        real(given["dof"]),
        Quantities.restored(curve.model, names, known),
        given,
    )


def _read_groups(given: Mapping[str, Any]) -> SavedGroups:
    labels = [label for label, _ in (*given["groups"], *given["failures"])]
    require(all(isinstance(label, str | int | float) for label in labels), "a group has no label")
    fits = {str(label): (label, _read(own)) for label, own in given["groups"]}
    failures = FrozenDict({label: word(reason) for label, reason in given["failures"]})
    return SavedGroups(word(given["model"]), word(given["method"]), word(given["by"]), failures, fits, given)
