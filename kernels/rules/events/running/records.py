"""What a run reads, which is its `Plan`, and what it changes."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from transect.kernels.compiled.instructions import call_for_float
from transect.kernels.compiled.subroutines import part, signed
from transect.kernels.rules.process.intervals import Machine
from transect.kernels.rules.recording.log import Log

Record = Any
Floats = NDArray[np.float64]


def _record(whole: str = "", real: str = "", **arrays: tuple[str, Any]) -> np.dtype[Any]:
    fields: list[Any] = [(name, "i8") for name in whole.split()]
    fields += [(name, "f8") for name in real.split()]
    return np.dtype(fields + [(name, *kind) for name, kind in arrays.items()], align=True)


NONE = -1
TIME, FIRST_TOTAL = 0, 1
"""The *globals* are the time, the total of each state, and then the sums that rates track."""
THINNING, SORTING, NEVER = range(3)
"""The two modes of a run. A rule is sorted from one of them on, or NEVER."""
TIMED, INSTANT = range(2)
OWN = 0
"""The *channel* of the terms that pick no other site. Each other one is a set of links."""
SEA, UNKNOWN, MOST_CLASSES = 0, 255, 255
"""The class SEA has no list: it holds the sites of a uniform start that nothing has reached."""
BUSY, ARRIVED, STILL, ENDED = range(4)
"""Why `proceed` returned: it is only interrupted; the next proposal comes after the stop; there is
none to come; or `until` holds."""
GREATEST_RATE, MOST_PARTNERS = 1e290, 16

FACTS = _record(
    whole="sites n_states n_strata has_time measures_time has_instants can_sort "
    "watches_totals pair_links until first_sum first_measure "  # formulas; `until` may be NONE
    "review_cost period",  # in proposals: what a review costs, and from one to the next
    real="duration dearest",  # the latter in proposals, of a term's formula
)
MODE = _record(
    whole="sorts is_keyed sees_globals is_calm depth",  # a depth of NONE reaches every site
    real="change_cost",  # in proposals
)
RULE = _record(
    whole="size links is_instant sorted_from "
    "site_rate pair_rate "  # formulas: the rate at a site, and that with a partner or NONE
    "bound first_input n_inputs "  # the machine's formula for site_rate, and those of its inputs
    "sees_globals sees_time is_uniform needs",  # it needs one of some states, a bit for each
    before=("i8", 3),
    after=("i8", 3),
)
TERM = _record(whole="rule formula sees_globals is_unsure")
ENTRY = _record(whole="term rule formula anchor is_turned sees_globals opposite", real="cost")
EVEN = _record(  # all 0 if the run cannot go without lists
    whole="links key_links reaction_links "  # by which sites pick, are counted, and react; or NONE
    "span n_keys n_cells most_terms",
    real="attempt_cost change_cost",
    worth=("u1", 32),
    takes=("i8", 32),  # by state, a bit for each with which it reacts
    products=("u1", (32, 32, 2)),  # by the states of the two that react
)
ATTEMPT = np.dtype([("site", "u4"), ("other", "u4"), ("u", "u8")])
OUTCOME = _record(
    whole="times last",  # how often it has followed, and at which attempt last
    end=("u8", ()),  # it follows if u is below this
    is_change=("u1", ()),
    before=("u1", 2),
    after=("u1", 2),
)
KEYS = _record(whole="links span n_degrees most_rules", worth=("u2", 32))


class Start(NamedTuple):
    generators: NDArray[np.uint64]
    """By seed: for the start, and for the events."""
    background: int
    is_uniform: bool
    """Whether all the sites that are not set one by one are in the background state."""
    cuts: Floats
    """Where a uniform number passes from one state to the next."""
    given: NDArray[np.uint8]
    """The states of a map, or none."""
    patch: NDArray[np.int64]
    patch_state: int
    scattered: NDArray[np.int64]
    """By state, how many sites are drawn to be in it."""


class Plan(NamedTuple):
    facts: Record
    modes: NDArray[Any]
    rules: NDArray[Any]
    of_state: NDArray[np.int64]
    """Where each state's rules begin."""
    terms: NDArray[Any]
    """In the order of the machine's formulas, which bound them."""
    entries: NDArray[Any]
    """A term, as proposed by a site in the `anchor` state that has picked one in another."""
    entry_starts: NDArray[np.uint32]
    """By the anchor's state, channel and other state, where their entries begin."""
    channels: NDArray[np.int64]
    """The position of each channel's links."""
    links: NDArray[Any]
    seen_through: NDArray[np.bool_]
    """By mode and links: whether they lead from a site to some whose rates depend on it."""
    strata: NDArray[np.uint8]
    """By site. Sites of a stratum are much alike in their fields and degree. Empty if all are."""
    statics: Floats
    """By stratum, the bounds of those inputs of the machine that follow the globals.

    One more stratum, at the end, is of all the sites.
    """
    limits: Floats
    """The least and the greatest that each global can be."""
    is_watched: NDArray[np.bool_]
    """By global: whether any bound depends on it."""
    even: Record
    keys: Record
    degrees: NDArray[np.uint8]
    """By site, for its key. Empty if all are alike."""
    code: NDArray[np.int64]
    """By formula, the addresses of its machine code and of its constants."""


# Where a run has got to. `sea_state` is NONE once every site is in a list.
NOW = _record(
    whole="seed has_begun moment mode is_even sea_state has_keys n_classes last_site is_unchecked",
    real="last_change pace "  # the pace is of a site's attempts, if it is even
    "carry",  # what rounding has dropped from the time, so that waits too short for it add up
    n_live=("i8", 2),
    rng=("u8", 4),
    partners=("i8", 2 * MOST_PARTNERS),  # room to list those of two sites that may react
)
# What it has cost since it was last reviewed, in proposals.
BOOKS = _record(
    whole="length due timed changes idle stalled",
    clock=("u8", ()),
    real="since effort dearness regret",
)
WINDOW = _record(whole="grain is_stale is_undecided close_calls crawled", real="end opened")
CLASS = _record(
    whole="count start room state stratum "
    "tag "  # which rates a sorted class is for
    "first_list",  # where its own part of `share_starts` begins
    real="activity thinned sorted "  # bounds on a site's rate: the sum, and its two parts
    "own",  # the part of `thinned` that picks no other site
)
# An entry's part of the range of u: surely up to `sure`, and perhaps up to `end`. If one site
# changes and its new class is known, the last three save looking that up. Else `home` is NONE.
SHARE = _record(whole="entry is_turned old new home", real="begin sure end")
FAILURE = _record(whole="cause rule site", real="time rate")
UNSOUND, ENDLESS, TOO_FAST, UNDECIDABLE = range(1, 5)


class Lattice(NamedTuple):
    """By site, but for the last three."""

    states: NDArray[np.uint8]
    class_of: NDArray[np.uint8]
    position: NDArray[np.uint32]
    """Within its class's list."""
    keys: NDArray[np.uint16]
    """A code for how many neighbours are in each state; or else a mark for `touched`."""
    pool: NDArray[np.uint32]
    """The lists, one after another, with room between them."""
    touched: NDArray[np.uint32]
    """The sites whose rates a change may have altered."""
    sums: Floats
    """By tracked sum, a binary tree with a leaf for each site. So no rounding builds up."""


class Rates(NamedTuple):
    classes: NDArray[Any]
    live: NDArray[np.uint8]
    """For TIMED and INSTANT, the classes that can propose anything."""
    running_sums: Floats
    bounds: Floats
    """By stratum and term, the LOW and HIGH rate in the window."""
    shares: NDArray[Any]
    """By stratum and list of entries: those in use, and then one of NONE that takes the rest."""
    share_starts: NDArray[np.uint32]
    """Where each of those begins."""
    is_used: NDArray[np.bool_]
    """By entry. It is not if its rule is sorted, or its opposite is used."""
    by_channel: Floats
    """By stratum, state and channel, the bound on a site's rate."""
    population: Floats
    """By stratum and state."""
    memo_classes: NDArray[np.uint8]
    memo_rates: Floats
    """By key, and position among the state's rules."""
    attempts: NDArray[Any]
    outcomes: NDArray[Any]
    """Without lists: by a site's key and its partner's, one for each term and one for none."""
    may_fire: NDArray[np.bool_]


class Globals(NamedTuple):
    values: Floats
    margins: Floats
    """How far the window reaches. The machine's first inputs are the window itself."""


class Notes(NamedTuple):
    tallies: Floats
    pair_counts: NDArray[np.int64]
    stopped_at: Floats
    failures: NDArray[Any]


class Run(NamedTuple):
    plan: Plan
    start: Start
    context: int
    """The address of all that generated code reads."""
    machine: Machine
    now: Record
    books: Record
    window: Record
    lattice: Lattice
    rates: Rates
    globals: Globals
    log: Log
    notes: Notes


@part
def exact(run: Run, formula: int, site: int, partner: int) -> float:
    """A formula's value at a site, as things stand."""
    code = run.plan.code[np.uint64(formula)]
    return call_for_float(code[0], (run.context, code[1], signed(site), signed(partner)))


@part
def fail(run: Run, cause: int, rule: int, site: int, rate: float) -> None:
    failure = run.notes.failures[run.now.seed]
    if not failure.cause:
        failure.cause, failure.rule, failure.site, failure.rate = cause, rule, site, rate
        failure.time = run.globals.values[TIME]
    run.window.is_stale = True  # which ends the events


@part
def has_failed(run: Run) -> bool:
    return run.notes.failures[run.now.seed].cause != 0
