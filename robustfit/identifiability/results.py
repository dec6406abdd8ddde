"""What `identify` returns: the answers in principle, about twins, and in practice."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from typing import TYPE_CHECKING, Any

from intervals._support import FORMAT, Floats, FrozenDict, jsonable
from intervals.results import Box, Frame, Result, Status
from robustfit.identifiability.twin_results import RealTwins
from robustfit.identifiability.twin_results import Twin as Twin
from robustfit.identifiability.twin_results import Twins as Twins
from robustfit.identifiability.uniqueness.results import UNTESTED, Multiplicity, Uniqueness
from robustfit.inference.profile_results import Profile as Profile
from robustfit.inference.profile_results import Verdict as Verdict

if TYPE_CHECKING:
    from robustfit.tables import Table


@dataclass(frozen=True)
class Fix:
    """Unknowns that trade off against each other. Fixing the `suggested` ones makes the others identifiable.

    Where only one is suggested, any other of `among` does as well.
    """

    among: tuple[str, ...]
    suggested: tuple[str, ...]


@dataclass(frozen=True)
class Measurement:
    """States to observe as well, the unknowns that this makes identifiable, and whether none is then left."""

    states: tuple[str, ...]
    gains: tuple[str, ...]
    sufficient: bool


@dataclass(frozen=True)
class Structure:
    """Local identifiability in principle, from a test at random points. It is very likely right, and is no proof."""

    verdicts: Mapping[str, Verdict]
    rank: int
    """How many independent functions of the unknowns the outputs determine."""
    order: int
    """The highest derivative of the outputs that was examined."""
    exact: bool
    """Whether the arithmetic was exact. If not, it carried 300 digits and `chance_of_error` is an estimate."""
    chance_of_error: float
    """The chance that the random point made something look unidentifiable, or the reverse."""
    combinations: tuple[str, ...] = ()
    """Identifiable functions of unidentifiable unknowns, independent of each other."""
    state_combinations: tuple[str, ...] = ()
    """Further ones, which tie an unknown initial value to parameters that `combinations` already covers."""
    unwritten: int = 0
    """How many more such functions exist, for which no short formula was found."""
    unreachable: tuple[str, ...] = ()
    """The unknowns from which no path leads to an output."""
    fixes: tuple[Fix, ...] = ()
    measurements: tuple[Measurement, ...] = ()
    warnings: tuple[str, ...] = ()
    exhaustive: bool = True
    """Whether the derivatives beyond `order` are known to reveal nothing more."""
    finished: bool = True
    """False if the time ran out. Combinations and remedies may then be missing, or even the verdicts."""
    undecided: tuple[str, ...] = ()
    """The unknowns that have no verdict for that reason."""
    derived: Mapping[str, Verdict] = field(default_factory=FrozenDict)
    """The verdicts on derived quantities. The other fields are about the unknowns alone."""

    @property
    def unidentifiable(self) -> tuple[str, ...]:
        return tuple(name for name, verdict in self.verdicts.items() if verdict is Verdict.UNIDENTIFIABLE)

    @property
    def suggested(self) -> tuple[str, ...]:
        """The unknowns that `fixes` suggests fixing. `solutions` and the twins are those with these held."""
        return tuple(name for fix in self.fixes for name in fix.suggested)

    @property
    def freedom(self) -> int:
        """The dimension of the set of values that give the same outputs."""
        return len(self.verdicts) - self.rank


@dataclass(frozen=True)
class Direction:
    """An eigenvector of the Fisher information, once that is scaled to a unit diagonal so that units do not matter."""

    eigenvalue: float
    """1 for parameters that do not interfere, and 0 for a direction about which the data say nothing."""
    components: Mapping[str, float]


@dataclass(frozen=True)
class Region:
    """A guaranteed outer enclosure of the joint confidence region: the points of `search_box` with RSS <= `rss`."""

    status: Status
    rss: float
    clusters: tuple[Box, ...]
    search_box: Box
    boxes: int
    seconds: float


@dataclass(frozen=True, eq=False)
class Practice:
    """What these data determine, around their least-squares fit."""

    level: float
    n: int
    rss: float
    variance: float
    """Of the noise: estimated from the residuals, or 1 under `absolute_sigma`."""
    threshold: float
    profiles: Mapping[str, Profile]
    correlation: Floats
    """In the order of `profiles`; NaN for a parameter that the data cannot separate from the others."""
    directions: tuple[Direction, ...]
    """Weakest first."""
    region: Region | None = None
    warnings: tuple[str, ...] = ()

    @property
    def params(self) -> dict[str, float]:
        return {name: profile.estimate for name, profile in self.profiles.items()}

    @property
    def open_ended(self) -> tuple[str, ...]:
        """The parameters that the data do not limit on both sides."""
        return tuple(name for name, profile in self.profiles.items() if any(profile.open_ends))

    @property
    def unfinished(self) -> tuple[str, ...]:
        """The parameters whose profiles the deadline cut short."""
        return tuple(name for name, profile in self.profiles.items() if any(profile.unfinished_ends))

    def to_dict(self) -> dict[str, Any]:
        return jsonable(
            {
                "level": self.level,
                "n": self.n,
                "rss": self.rss,
                "variance": self.variance,
                "threshold": self.threshold,
                "params": self.params,
                "intervals": {name: profile.interval for name, profile in self.profiles.items()},
                "open_ended": self.open_ended,
                "unfinished": self.unfinished,
                "profiles": {name: profile.to_dict() for name, profile in self.profiles.items()},
                "correlation": self.correlation,
                "directions": [asdict(direction) for direction in self.directions],
                "region": self.region and asdict(self.region),
            }
        )


@dataclass(frozen=True, eq=False)
class Identification(Result):
    """Whether a model's parameters can be known. Start with `summary()`.

    Attributes:
        model: The model's text.
        inputs: The names that were taken as predictors, or as time, rather than as parameters.
        known_inputs: Those of the `inputs` that are arbitrary known functions of time, written `u(t)`.
        unknown_inputs: The functions of time that were taken as unknown.
        structure: The test in principle: its `verdicts`, `rank` and `combinations`, and the `fixes` and further
            `measurements` that would help.
        twins: With bounds, the `minimizers` that give the same outputs as the point `at`, the `others` among them,
            whether `none_exists`, and a `status` that says if they are "proved" or only "counted". Otherwise None.
        practical: With data, the `profiles` with their intervals, the `open_ended` parameters, the `correlation`, and
            with bounds the confidence `region`. Otherwise None.
        notes: Warnings about how the model was understood.
        table: The data, or None.
        constraints: Those between the parameters, as they were written.
        constraint_tol: By how much they may be missed.
        multiplicity: The global test: its `solutions` and `symmetries`, the `remedies` that would rule twins out,
            the `reason` why anything is undecided, and whether it `finished`.
        real_twins: With `at`, data or bounds, the real twins of the point `at` by algebra: the `others`, those of them
            `in_range`, and how many more are `complex`. None without a point, or where algebra has no answer.
    """

    model: str
    inputs: tuple[str, ...]
    structure: Structure
    twins: Twins | None = None
    practical: Practice | None = None
    notes: tuple[str, ...] = ()
    table: Table | None = field(default=None, repr=False)
    constraints: tuple[str, ...] = ()
    constraint_tol: float = 0.0
    multiplicity: Multiplicity = UNTESTED
    real_twins: RealTwins | None = None
    known_inputs: tuple[str, ...] = ()
    unknown_inputs: tuple[str, ...] = ()

    _view = "robustfit.report.identification"

    @property
    def structural(self) -> Mapping[str, Verdict]:
        """For each unknown and derived quantity, whether perfect data would determine it.

        The verdict is "identifiable" or "unidentifiable".
        """
        return FrozenDict({**self.structure.verdicts, **self.structure.derived})

    @property
    def uniqueness(self) -> Mapping[str, Uniqueness]:
        """For each unknown, by a random test: "global", "local" if it has twins, "none", or "undecided"."""
        verdicts = dict.fromkeys([*self.structural, *self.structure.undecided], Uniqueness.UNDECIDED)
        verdicts |= {name: Uniqueness.NONE for name, own in self.structural.items() if own is Verdict.UNIDENTIFIABLE}
        return FrozenDict({**verdicts, **self.multiplicity.verdicts})

    @property
    def solutions(self) -> int | None:
        """How many vectors give the same outputs, complex ones included, once the suggested unknowns are fixed.

        None if that is undecided, or if they are infinitely many.
        """
        return self.multiplicity.solutions

    @property
    def symmetries(self) -> tuple[str, ...]:
        """Simple changes that keep the outputs, such as "a and b can be exchanged"."""
        return self.multiplicity.symmetries

    @property
    def combinations(self) -> tuple[str, ...]:
        """Formulas of unidentifiable unknowns that are themselves identifiable."""
        return self.structure.combinations

    @property
    def complete(self) -> bool:
        """False when any part of the work ran out of its budget, other than the test of `uniqueness`."""
        if not self.structure.finished or (self.practical is not None and self.practical.unfinished):
            return False
        twins, region = self.twins, self.practical.region if self.practical else None
        stopped_on_twins = twins is not None and twins.status is Status.INCOMPLETE and not twins.continuum
        return not stopped_on_twins and not (region is not None and region.status is Status.INCOMPLETE)

    @property
    def warnings(self) -> tuple[str, ...]:
        """All that a user should know before relying on the result."""
        parts = (self.structure, self.multiplicity, self.twins, self.practical)
        return tuple(dict.fromkeys([*self.notes, *(text for part in parts if part for text in part.warnings)]))

    def _frame(self) -> Frame:
        names = list(self.structural) or list(self.structure.undecided)
        columns: dict[str, Any] = {"structural": [str(self.structural.get(name, "undecided")) for name in names]}
        if self.practical is not None:
            profiles = [self.practical.profiles.get(name) for name in names]  # a derived quantity has none
            columns["practical"] = [str((one and one.verdict) or "undecided") for one in profiles]
            figures = [(math.nan,) * 3 if one is None else (one.estimate, *one.interval) for one in profiles]
            columns |= dict(zip(("value", "lower", "upper"), map(list, zip(*figures, strict=True)), strict=True))
        return ("name", names), columns | {"uniqueness": [str(self.uniqueness[name]) for name in names]}

    def to_dict(self) -> dict[str, Any]:
        """Return the result as strict JSON values."""
        details = asdict(self.structure)
        del details["warnings"], details["verdicts"]
        counts = asdict(self.multiplicity)
        del counts["verdicts"]
        return jsonable(
            {
                "format": FORMAT,
                "model": self.model,
                "constraints": self.constraints,
                "constraint_tol": self.constraint_tol,
                "inputs": self.inputs,
                "known_inputs": self.known_inputs,
                "unknown_inputs": self.unknown_inputs,
                "structural": self.structural,
                "combinations": details.pop("combinations"),
                "structure": details,
                "uniqueness": self.uniqueness,
                "solutions": counts.pop("solutions"),
                "symmetries": counts.pop("symmetries"),
                "multiplicity": counts,
                "twins": self.twins and self.twins.to_dict(),
                "real_twins": self.real_twins and self.real_twins.to_dict(),
                "practical": self.practical and self.practical.to_dict(),
                "warnings": self.warnings,
            }
        )
