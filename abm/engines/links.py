"""The arrays of a run in which each case is followed: who infected it, how infectious it is, and whom it meets.

Both engines of individuals write the moves that matter into a `MoveLog`, and the kernels of `cases.py`,
`infectors.py` and `meetings.py` then act on that log. A person is known by their slot (see `population/placing.py`).
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from doseplan.abm.by_reference import by_reference
from doseplan.abm.chain import Chain, begins_new_episode
from doseplan.abm.engines.event_queue import EventQueue
from doseplan.abm.engines.person_draws import PERSON_MASK, STAYS_PER_EPISODE, stay_of
from doseplan.abm.jit import helper
from doseplan.abm.memory import Numbers, mostly_unused, scattered
from doseplan.scenario.schema import Floats, Ints

Records = NDArray[Any]
Flags = NDArray[np.bool_]

NOBODY = 2**32 - 1
"""The infector of someone who was infected through a reservoir."""
CASE = np.dtype(
    [("infector", "u4"), ("day", "f4"), ("secondary_cases", "u2"), ("infections", "u1"), ("route", "u1")], align=True
)
"""A person's latest infection since day 0, and how many they have had. The route is a position in `ROUTES`."""
SPREADER = np.dtype([("stay", "i8"), ("chance", "f4")])
"""An infectious stay, with the chance that it is accepted when it is drawn as an infector."""
MEETING = np.dtype(
    [
        *[("stay", "i8"), ("day", "f8"), ("last_day", "f4"), ("per_day", "f4"), ("resident", "u4")],
        *[("number", "u2"), ("position", "u1"), ("size", "u1")],
    ]
)
"""The next time that a case meets a close contact, with what is needed to book the one after that."""


class Whereabouts(NamedTuple):
    """Where each person is."""

    cohort: NDArray[Any]
    """Each person's cohort. It takes a single byte if it can, since more people then fit in the processor's cache."""
    episode: NDArray[np.uint16]
    """Each person's episode. It is empty if no move begins a new one."""
    stay_in: Ints
    """For each cohort, the `stay_of` person 0 in episode 0."""


def whereabouts_of(chain: Chain, present: int) -> Whereabouts:
    """Return the arrays for all the agents. An engine fills in those `present`, and the rest count as dead."""
    agents, compartments = int(chain.agents.sum()), chain.compartment.max() + 1
    cohort = scattered(agents, np.uint8 if len(chain.compartment) <= 256 else np.uint32)
    cohort[present:] = compartments - 1
    return Whereabouts(
        cohort=cohort,
        episode=scattered(agents * bool(begins_new_episode(chain).any()), np.uint16),
        stay_in=np.array([stay_of(0, 0, each) for each in range(compartments)])[chain.compartment],
    )


@helper
def current_stay(whereabouts: Whereabouts, person: int) -> int:
    """Return the `stay_of` a person now."""
    stay: int = whereabouts.stay_in[np.uint64(whereabouts.cohort[np.uint64(person)])] + person
    if len(whereabouts.episode):
        stay += int(whereabouts.episode[np.uint64(person)]) * STAYS_PER_EPISODE
    return stay


@helper
def is_running(whereabouts: Whereabouts, stay: int) -> bool:
    """Return whether its person is still in a stay."""
    return current_stay(whereabouts, stay & PERSON_MASK) == stay


class MoveLog(NamedTuple):
    """The moves that have been made and not yet followed up, in their order."""

    is_kept: Flags
    """Whether each move is written here, with shape (move,)."""
    size: Ints
    """One number, which is how many entries of the other arrays are in use."""
    stay: Ints
    """The stay that the person is in after the move."""
    move: Numbers
    day: Floats
    """The time of an infection, which is filled in once it has an infector."""


def move_log(is_kept: Flags, room: int) -> MoveLog:
    """Return an empty log with room for so many moves."""
    entries = (mostly_unused(room, kind) for kind in (np.int64, np.uint32, np.float64))
    return MoveLog(is_kept, np.zeros(1, dtype=np.int64), *entries)


@by_reference
class Cases(NamedTuple):
    """What is known of each case, and the totals of the run."""

    latest: Records
    """Each person's `CASE`."""
    factors: Floats
    """The `personal_factors`, with shape (region, factor). It is empty without dispersion."""
    factor_key: int
    begins_spreading: Flags
    """Whether a move begins a stay in an infectious compartment, with shape (move,)."""
    is_onset: Flags
    """Whether a move makes someone a case that can be reported, with shape (move,)."""
    infectiousness: Floats
    """The infectiousness of each cohort's compartment, with shape (cohort,)."""
    class_share: Floats
    """The factor that a cohort's class puts on that, as a share of the highest in its stratum."""
    newcomers: Floats
    """The weight, by cohort, of those who became infectious within this substep and have yet to infect the community.

    It is empty if the usual estimate in `infection.py` allows for them.
    """
    followed_days: float
    """Secondary cases and generation times are counted for the cases that are infected before this day."""
    by_route: Ints
    """The infections so far, with shape (route, stratum)."""
    by_secondary_cases: Ints
    """How many of the followed cases have infected 0, 1, 2... others."""
    by_generation_time: Ints
    """How many of their infections came in each `GENERATION_BIN_DAYS` after their own."""


class Spreaders(NamedTuple):
    """A list of the infectious stays in each stratum, from which infectors in the community are drawn."""

    entries: Records
    """The `SPREADER`s of all the lists. Those of stays that have ended are dropped from time to time."""
    first: Ints
    """Where each stratum's list starts, followed by the length of `entries`."""
    end: Ints
    newest: Ints
    """Where the entries start that were added in the latest round of infections, with shape (stratum,)."""
    most_infectious: Floats
    """The highest infectiousness of any compartment, with shape (stratum,)."""
    travel_share: Floats
    """Each cohort's `Chain.travels`, as a share of the highest."""
    origins: Floats
    """Cumulative sums of one stratum's force of infection at home and on trips, with shape (2, stratum + 1).

    The last column is the reservoir's part.
    """
    key: int


class Meetings(NamedTuple):
    """The close contacts of everyone, and the meetings that are booked with them.

    Meetings are booked at the highest rate that any two people could have, and each is then kept with the right chance.
    """

    resident_of: Numbers
    slot_of: Numbers
    home: Records
    """Each resident's `HOME`. It is empty if housemates infect nobody."""
    first_contact: NDArray[np.int32]
    """Where each resident's contacts start in `contacts`, and last its length. It is empty if they infect nobody."""
    contacts: NDArray[np.int32]
    household_per_day: Floats
    """That highest rate with one housemate, for an infectiousness of 1, with shape (stratum,)."""
    network_per_day: Floats
    most_contact: float
    """The highest multiplier of transmission on any day."""
    exposure_share: Floats
    """How readily each cohort is infected, as a share of the highest, with shape (cohort,)."""
    queue: EventQueue
    """The `MEETING`s, by the number of the substep of infection that they fall in."""
    key: int


class Page(NamedTuple):
    """Working arrays for up to `PAGE` meetings or infections."""

    meetings: Records
    key: Ints
    person: Ints
    """Who is met, or who is the infector."""
    move: Ints
    route: Ints
    origin: Ints
    """The stratum of the infector in the community, or -1 if there is none."""
    flag: Ints
    picked: Ints
    """The positions of those that are flagged."""
    luck: Floats
    wait: Floats
    chance: Floats


class Traced(NamedTuple):
    """The cases to trace from, and the traced people who wait for a dose."""

    phase: int
    """The phase of the doses that go to them, or -1 if nobody is traced."""
    onsets: Numbers
    """The people who have become cases today."""
    onset_count: Ints
    """One number, which is how many of those there are."""
    waiting: Numbers
    """Those who wait, by stratum and then in their turn."""
    next: Ints
    """The position of the next of them, with shape (stratum,)."""
    end: Ints
    doses: Ints
    """The doses that the traced have had, with shape (stratum,)."""


@by_reference
class Links(NamedTuple):
    """Everything that the kernels need to follow cases, apart from the `Run`."""

    whereabouts: Whereabouts
    log: MoveLog
    cases: Cases
    spreaders: Spreaders
    meetings: Meetings
    page: Page
    traced: Traced
    clock: Floats
    """The start and the end of the latest substep of infection, and the horizon, in days."""
    passed: Ints
    """The number of timed steps so far, and the number of the latest substep of infection."""
    mean_steps: Floats
    """`PersonDraws.mean_steps`."""
    duration_key: int
