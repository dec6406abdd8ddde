"""The three answers of `identify`, in words and plots."""

import itertools
from functools import partial
from typing import Any

import numpy as np

from intervals.arithmetic import format_up
from intervals.present import (
    DARK,
    MEDIUM,
    PALE,
    STRONG,
    Document,
    Listing,
    Panel,
    Section,
    boxes_listing,
    cluster_panels,
    correlation_listing,
    counted,
    figure,
    label,
    legend,
    listed,
    verb,
)
from robustfit.identifiability.results import Identification, Practice, Profile, Structure
from robustfit.report.constraints import subject_to
from robustfit.report.twins import twins_in_words, twins_panels
from robustfit.report.uniqueness import UNIQUENESS_KEY, uniqueness_blocks, uniqueness_caveat, uniqueness_finding

_PROFILES_SHOWN = 9


def describe(result: Identification) -> Document:
    practice = result.practical
    finding = [_structural_finding(result.structure), *_derived_finding(result.structure), *uniqueness_finding(result)]
    sections = [Section("In principle, with perfect data", _structural_blocks(result))]
    proved, not_proved = list[str](), [_caveat(result.structure), *uniqueness_caveat(result.multiplicity)]
    twins = twins_in_words(result)
    finding += twins.finding
    sections += twins.sections
    proved += twins.proved
    not_proved += twins.not_proved
    if practice is not None:
        finding.append(_practical_finding(practice))
        sections.append(Section("In practice, with these data", _practical_blocks(practice)))
        not_proved.append("The profile intervals come from local fits, and assume independent normal errors.")
        if practice.region is not None:
            proved.append("Within the bounds, all of the confidence region lies in the listed pieces.")
    finding += subject_to(result.constraints, result.constraint_tol)
    proved += subject_to(result.constraints, result.constraint_tol) if proved else []
    notes = result.table.notes_on(result.table.names) if result.table is not None else ()
    return Document("Identifiability", result.model, finding, sections, proved, not_proved, result.warnings, notes)


def panels(result: Identification) -> list[Panel]:
    found = []
    if (practice := result.practical) is not None:
        for name, profile in itertools.islice(practice.profiles.items(), _PROFILES_SHOWN):
            caption = f"How much worse the best fit gets as {name} is held at other values."
            found.append(Panel("profiles", caption, partial(_draw_profile, name, profile, practice)))
    found += twins_panels(result)
    if practice is not None and (region := practice.region) is not None:
        found += cluster_panels(region.clusters, region.search_box, "Boxes around the confidence region")
    return found or [
        Panel("structure", "Which unknowns perfect data would determine.", partial(_draw_verdicts, result))
    ]


def _structural_finding(structure: Structure) -> str:
    hidden = structure.unidentifiable
    if structure.undecided:
        return "The time ran out before the structural test could say which parameters can be determined."
    if not hidden:
        return "In principle, every parameter can be determined, at least locally."
    known = f" Perfect data would determine {listed(structure.combinations)}." if structure.combinations else ""
    if not structure.exhaustive:
        return f"The outputs' first {structure.order} derivatives do not determine {listed(hidden)}.{known}"
    return f"No data can determine {listed(hidden)}: {verb(len(hidden), 'it is', 'they are')} unidentifiable.{known}"


def _derived_finding(structure: Structure) -> list[str]:
    known = [name for name, verdict in structure.derived.items() if verdict == "identifiable"]
    hidden = [name for name in structure.derived if name not in known]
    lack = "cannot be determined" if structure.exhaustive else "did not show in those derivatives"
    parts = [f"{listed(known)} can be determined"] * bool(known) + [f"{listed(hidden)} {lack}"] * bool(hidden)
    return [f"Of the derived quantities, {'; '.join(parts)}."] if parts else []


def _structural_blocks(result: Identification) -> list[str | Listing]:
    structure = result.structure
    if structure.undecided:
        return [f"Undecided: {listed(structure.undecided)}."]
    rows = [(name, verdict, result.uniqueness[name]) for name, verdict in result.structural.items()]
    blocks: list[str | Listing] = [Listing(["parameter", "verdict", "uniqueness"], rows, (0, 1, 2)), UNIQUENESS_KEY]
    if others := [name for name in result.inputs if name not in result.known_inputs]:
        blocks.append(f"Taken as inputs, not as parameters: {listed(others)}.")
    if known := result.known_inputs:
        blocks.append(
            f"Taken as known, and as varied as need be: the {verb(len(known), 'input', 'inputs')} {listed(known)}. "
            "A constant input, or another special one, may reveal less."
        )
    if hidden := result.unknown_inputs:
        kind = verb(
            len(hidden), "an unknown smooth function of time: the input", "unknown smooth functions of time: the inputs"
        )
        blocks.append(f"Taken as {kind} {listed(hidden)}.")
    if combinations := (*structure.combinations, *structure.state_combinations):
        blocks.append(f"Identifiable combinations: {'; '.join(combinations)}.")
    if structure.unwritten:
        blocks.append(f"No short formula was found for {counted(structure.unwritten, 'further combination')}.")
    if structure.unreachable:
        blocks.append(f"No path leads from {listed(structure.unreachable)} to an output.")
    for fix in structure.fixes:
        if len(fix.suggested) == 1 and len(fix.among) > 1:
            blocks.append(f"Remedy: fix any one of {listed(fix.among)} at a known value.")
        else:
            blocks.append(
                f"Remedy: fix {listed(fix.suggested)} at {verb(len(fix.suggested), 'a known value', 'known values')}."
            )
    for measurement in structure.measurements:
        gain = "everything" if measurement.sufficient else listed(measurement.gains)
        blocks.append(f"Remedy: measuring {listed(measurement.states)} as well makes {gain} identifiable.")
    return [*blocks, *uniqueness_blocks(result), _caveat(structure), *uniqueness_caveat(result.multiplicity)]


def _caveat(structure: Structure) -> str:
    if structure.undecided:
        return "Whether any parameter is identifiable in principle."
    size = "at most" if structure.exact else "about"
    return (
        "The structural answer comes from a test at random points, so it is no proof: "
        f"its chance of error is {size} {format_up(structure.chance_of_error, 2)}."
    )


def _practical_finding(practice: Practice) -> str:
    if practice.open_ended:
        names = listed(practice.open_ended)
        return f"In practice, these data do not determine {names}: they set no limit on one side or both."
    if practice.unfinished:
        return f"The time ran out before the profiles could say whether these data limit {listed(practice.unfinished)}."
    return f"In practice, these data limit every parameter on both sides, at the {100 * practice.level:g}% level."


def _practical_blocks(practice: Practice) -> list[str | Listing]:
    sides = {
        (False, False): "",
        (True, False): "open below",
        (False, True): "open above",
        (True, True): "open both ways",
    }
    remarks = {name: sides[profile.open_ends] for name, profile in practice.profiles.items()}
    remarks |= {name: f"{remarks[name]}, unfinished".removeprefix(", ") for name in practice.unfinished}
    rows = [
        [name, figure(profile.estimate), *map(figure, profile.interval), remarks[name]]
        for name, profile in practice.profiles.items()
    ]
    level = figure(100 * practice.level)
    blocks: list[str | Listing] = [
        f"Least squares on {counted(practice.n, 'value')}, with {level}% profile-likelihood intervals:",
        Listing(["parameter", "estimate", "from", "to", ""], rows, (0, 4)),
    ]
    names = list(practice.profiles)
    if len(names) > 1:
        blocks.append(correlation_listing(names, practice.correlation))
    if len(names) > 1 and practice.directions:
        weakest = practice.directions[0]
        terms = " ".join(f"{share:+.2f} {name}" for name, share in weakest.components.items() if abs(share) >= 0.05)
        blocks.append(
            f"Weakest direction: {terms}, with information {figure(weakest.eigenvalue, 2)} (1 is ideal, 0 is none)."
        )
    if (region := practice.region) is not None and region.clusters:
        pieces = counted(len(region.clusters), "piece")
        blocks += [
            f"The joint confidence region is enclosed in {pieces} ({region.status}):",
            boxes_listing(region.clusters, "piece"),
        ]
    return blocks


def _draw_profile(name: str, profile: Profile, practice: Practice, ax: Any) -> None:
    ceiling = 1.8 * practice.threshold
    low, high = np.clip(profile.interval, profile.values.min(), profile.values.max())
    remark = ", open-ended" * any(profile.open_ends) + ", unfinished" * any(profile.unfinished_ends)
    ax.axvspan(low, high, color=PALE, label=f"{100 * practice.level:g}% interval{remark}")
    ax.plot(profile.values, np.minimum(profile.excess, 10 * ceiling), ".-", color=DARK, label="profile")
    ax.axhline(practice.threshold, color=STRONG, linestyle="--", label="threshold")
    ax.axvline(profile.estimate, color=MEDIUM, linewidth=0.8)
    if profile.values.min() > 0 and profile.values.max() > 100 * profile.values.min():
        ax.set_xscale("log")
    else:
        ax.locator_params(axis="x", nbins=5)
    ax.set(ylim=(-0.03 * ceiling, ceiling), xlabel=label(name), ylabel="excess of RSS / variance")
    ax.set_title(f"Profile of {label(name)}")
    legend(ax, below=True)


def _draw_verdicts(result: Identification, ax: Any) -> None:
    marks = {"global": ("o", DARK), "local": ("D", MEDIUM), "none": ("X", STRONG), "undecided": ("$?$", MEDIUM)}
    for place, verdict in enumerate(result.uniqueness.values()):
        marker, colour = marks[verdict]
        ax.plot(list(marks).index(verdict), place, marker=marker, color=colour, ms=10)
    names, undecided = list(result.uniqueness), bool(result.structure.undecided)
    ax.set_yticks(range(len(names)), [label(name) for name in names])
    last = "undecided" if undecided else "identifiable,\nperhaps twins"
    ax.set_xticks(range(len(marks)), ["identifiable,\nunique", "identifiable,\nwith twins", "unidentifiable", last])
    ax.set(xlim=(-0.6, 3.6 if "undecided" in result.uniqueness.values() else 2.6), ylim=(len(names) - 0.5, -0.5))
    ax.set_title("In principle" + ": undecided" * undecided)
