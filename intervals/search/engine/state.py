"""All that a search has learnt so far, and how it ended."""

from collections import Counter
from dataclasses import dataclass, field
from enum import Enum

from intervals._support import Floats
from intervals.results import Progress
from intervals.search.engine.boxes import Boxes, Incumbent


class EarlyStop(Enum):
    """Why a search ended early, in words that complete "The search stopped ..."."""

    BOXES = "at its budget of boxes. Raise max_boxes"
    SECONDS = "at its time limit. Raise max_seconds"
    MEMORY = "at its memory cap. Raise max_memory"
    LEAVES = "when its certificate had filled half of its memory. Raise max_memory, or leave out certificate"
    INTERRUPTED = "when it was interrupted. Run it again"
    STUCK = "at a point where floating point cannot bound the cost, such as a pole. Move the bounds away from it"
    GAVE_WAY = "to give way to another search. Run it again"


@dataclass
class State:
    """Every solution lies in a waiting or a finished box. This is what a checkpoint stores."""

    waiting: list[Boxes]
    finished: list[Boxes]
    best: Incumbent
    examined: int = 0
    seconds: float = 0.0
    discarded: Counter[str] = field(default_factory=Counter)
    history: list[Progress] = field(default_factory=list)
    leaves: list[Floats] = field(default_factory=list)  # for a certificate
