"""The local test alone, without the count of twins that `identify` adds."""

from robustfit.identifiability.reading import subject_of
from robustfit.identifiability.structural import analyse_structure
from robustfit.problem import Specification, bind


def structure_of(model, unknown_inputs=(), **keywords):
    return analyse_structure(subject_of(bind(Specification(model, **keywords)), unknown_inputs).experiment)
