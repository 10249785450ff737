"""The compiled engine's two containers: the event queue of timed moves, and each cohort's queue for doses.

Both are made at their full size in advance, because a kernel cannot allocate.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import DTypeLike, NDArray

from doseplan.abm.jit import helper, lowest_bit, prefetch
from doseplan.errors import DoseplanError
from doseplan.scenario.schema import Ints

PAGE = 128
"""The number of entries in a page of the event queue."""
# The number of people that one word, and one block of 64 words, can hold in a queue for doses.
_WORD, _BLOCK = 64, 64 * 64


class EventQueue(NamedTuple):
    """The moves booked for each step, as a linked list of pages for each step.

    Pages are reused, and those that are never written to take no physical memory. Page 0 stands for no page.
    """

    entries: NDArray[Any]
    """All the pages, end to end."""
    previous_page: Ints
    """For each page, the one before it in its step's list, or the next one in the list of free pages."""
    end: Ints
    """For each step, the position in `entries` just past its last entry, or 0 if it has none."""
    spare: Ints
    """Two numbers: the first page in the list of free pages (0 if none), and the first that has never been used."""


def event_queue_of(steps: int, entries: int, kind: DTypeLike = np.int64) -> EventQueue:
    """Return an empty event queue for `steps` steps, with room for `entries` entries at a time."""
    pages = entries // PAGE + steps + 3 if entries else 0
    return EventQueue(
        np.empty(pages * PAGE, dtype=kind),
        np.empty(pages, dtype=np.int64),
        np.zeros(steps, dtype=np.int64),
        np.array([0, 1]),
    )


@helper
def book(event_queue: EventQueue, steps: Ints, entries: Ints) -> None:
    """Add each entry to its step. `steps` is overwritten, and those past the horizon go to page 0, which is unread."""
    # All the places are found first, so that their memory has been loaded by the time that they are written to.
    places = steps
    for position in range(len(steps)):
        places[position] = new_place(event_queue, steps[position]) if steps[position] < len(event_queue.end) else 0
    for position in range(len(places)):
        event_queue.entries[np.uint64(places[position])] = entries[position]


@helper
def new_place(event_queue: EventQueue, step: int) -> int:
    """Make room for one more entry in a step, and return its position in `entries`."""
    end: int = event_queue.end[np.uint64(step)]
    # The step's last page is full, or it has no page yet.
    if end & (PAGE - 1) == 0:
        end = _new_page(event_queue.previous_page, event_queue.spare, last_page(end))
    event_queue.end[np.uint64(step)] = end + 1
    prefetch(event_queue.entries, end)
    return end


@helper
def last_page(end: int) -> int:
    """Return the page that holds the entry just before position `end`, or 0 if `end` is 0."""
    return max(end - 1, 0) // PAGE


@helper
def _new_page(previous_page: Ints, spare: Ints, previous: int) -> int:
    """Link a free page after the page `previous`, and return the position of its first entry."""
    page: int = spare[0]
    if page:
        spare[0] = previous_page[page]
    else:
        page = spare[1]
        if page == len(previous_page):
            raise DoseplanError("engine=compiled: people are cured and reinfected too fast for it; use engine=counts")
        spare[1] += 1
    previous_page[page] = previous
    return page * PAGE


@helper
def release(event_queue: EventQueue, page: int) -> int:
    """Free a page, and return the position just past the page before it, or 0 if there is none."""
    previous: int = event_queue.previous_page[page]
    event_queue.previous_page[page], event_queue.spare[0] = event_queue.spare[0], page
    return (previous + 1) * PAGE if previous else 0


class DoseQueues(NamedTuple):
    """A queue for each cohort that takes doses, in which the lowest-numbered person is served first.

    A queue is a bit set, with one bit for each person in the cohort's stratum.
    """

    shift: Ints
    """For each cohort, what to add to a person's number to get the position of their bit in `words`."""
    first_block: Ints
    """For each cohort, where its queue starts in `blocks`, or -1 if it has no queue."""
    words: NDArray[np.uint64]
    """The bits of all the queues, 64 to a word."""
    blocks: NDArray[np.uint64]
    """One bit for each word, which is set if that word is not 0. It lets a search skip 64 empty words at once."""


def dose_queues_of(has_queue: NDArray[np.bool_], first_person: Ints) -> DoseQueues:
    """Return empty queues. `has_queue` has shape (stratum, cohort within the stratum)."""
    blocks = (has_queue * (np.diff(first_person) // _BLOCK + 1)[:, None]).ravel()
    first_block = np.cumsum(blocks) - blocks
    return DoseQueues(
        shift=first_block * _BLOCK - np.repeat(first_person[:-1], has_queue.shape[1]),
        first_block=np.where(has_queue.ravel(), first_block, -1),
        words=np.zeros(blocks.sum() * _WORD, dtype=np.uint64),
        blocks=np.zeros(blocks.sum(), dtype=np.uint64),
    )


@helper
def join(queues: DoseQueues, cohort: int, person: int) -> None:
    """Put a person in the queue of a cohort that has one."""
    bit, one = np.uint64(queues.shift[np.uint64(cohort)] + person), np.uint64(1)
    word = bit >> np.uint64(6)
    queues.words[word] |= one << (bit & np.uint64(63))
    queues.blocks[word >> np.uint64(6)] |= one << (word & np.uint64(63))


@helper
def join_all(queues: DoseQueues, cohort: int, first: int, last: int) -> None:
    """Put the people from `first` up to `last` in a cohort's queue, a whole word at a time where that can be done."""
    person = first
    while person < last:
        bit = queues.shift[cohort] + person
        join(queues, cohort, person)
        person += 1
        if bit % _WORD == 0 and person + _WORD <= last:
            queues.words[bit // _WORD] = ~np.uint64(0)
            person += _WORD - 1


@helper
def serve(queues: DoseQueues, cohort: int, cohort_of: NDArray[Any], served: Ints) -> None:
    """Fill `served` with the first people in a queue, and remove them. There must be enough of them.

    Those who have left the cohort, as `cohort_of` each person shows, are dropped on the way.
    """
    block, count, one = queues.first_block[cohort], 0, np.uint64(1)
    while count < len(served):
        while queues.blocks[block] == 0:
            block += 1
        word = block * _WORD + lowest_bit(queues.blocks[block])
        unchecked, bits, first = queues.words[word], np.uint64(0), word * _WORD - queues.shift[cohort]
        # x & (x - 1) clears the lowest set bit of x.
        while unchecked != 0:
            bit = lowest_bit(unchecked)
            bits |= np.uint64(cohort_of[np.uint64(first + bit)] == cohort) << np.uint64(bit)
            unchecked &= unchecked - one
        while bits != 0 and count < len(served):
            served[np.uint64(count)] = first + lowest_bit(bits)
            bits &= bits - one
            count += 1
        queues.words[word] = bits
        if bits == 0:
            queues.blocks[block] &= queues.blocks[block] - one


@helper
def flagged(flag: Ints, count: int, picked: Ints) -> int:
    """Write the positions of the set flags among the first `count` into `picked`, and return how many there are.

    They are read off a word of bits. Packing them as they come would make each turn of the loop wait for the last.
    """
    found = 0
    for first in range(0, count, 64):
        bits, own = np.uint64(0), flag[first : min(first + 64, count)]
        for offset in range(len(own)):
            bits |= np.uint64(own[offset]) << np.uint64(offset)
        while bits != 0:
            picked[np.uint64(found)] = first + lowest_bit(bits)
            bits &= bits - np.uint64(1)
            found += 1
    return found
