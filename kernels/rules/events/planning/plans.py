"""Putting together the `Plan` of a process at one point and on one landscape."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from transect.kernels.rules.events.planning.even import even_of
from transect.kernels.rules.events.planning.generator import compile_formulas
from transect.kernels.rules.events.planning.lowering import Lowering
from transect.kernels.rules.events.planning.modes import WORK_A_PROPOSAL, Modes, modes_of
from transect.kernels.rules.events.planning.ranges import (
    LOOK_KINDS,
    globals_in,
    with_static_inputs,
)
from transect.kernels.rules.events.planning.strata import stratify
from transect.kernels.rules.events.planning.tables import ZERO, Tables
from transect.kernels.rules.events.planning.terms import Term, Treatment, treatment_of
from transect.kernels.rules.events.running.records import (
    ENTRY,
    FACTS,
    FIRST_TOTAL,
    NONE,
    OWN,
    RULE,
    SORTING,
    TERM,
    TIME,
    Plan,
)
from transect.kernels.rules.landscape import Landscape
from transect.kernels.rules.process.formulas import Tree
from transect.kernels.rules.process.intervals import Machine, machine_of
from transect.kernels.rules.process.looks import holds, well_mixed
from transect.kernels.space.links import EVERYONE, table_of
from transect.kernels.space.walking import ANY_STATE


@dataclass(frozen=True)
class Planned:
    """A plan, and the arrays that it points into."""

    plan: Plan
    machine: Machine
    modes: Modes
    tables: Tables
    constants: Any


def plan_for(landscape: Landscape, duration: float, until: Tree | None, background: int) -> Planned:
    return _Planner(landscape, duration).planned(until, background)


def period_for(review_cost: int) -> int:
    return 512 + 64 * review_cost


class _Planner:
    def __init__(self, landscape: Landscape, duration: float) -> None:
        self.lowering, self.duration = Lowering(landscape, duration), duration
        self.tables, self.ranges = self.lowering.tables, self.lowering.ranges
        self.process, self.is_mixed = landscape.process, landscape.links("").kind == EVERYONE
        if self.is_mixed:
            self.process = self.process.well_mixed()
        self.formulas: list[Tree] = []
        """To be compiled."""
        self.programs: list[Tree] = []
        """For the interval machine: those of the terms, and then those of the rules."""
        self.terms: list[tuple[Any, ...]] = []
        self.entries: list[dict[str, Any]] = []
        self.channels = [NONE]
        self.watched: set[int] = set()
        self.most_inputs = 0

    def compiled(self, *formulas: Tree) -> int:
        """The position of the first."""
        self.formulas += formulas
        return len(self.formulas) - len(formulas)

    def planned(self, until: Tree | None, background: int) -> Planned:
        tables, lowering = self.tables, self.lowering
        treatments = [treatment_of(lowering, rule) for rule in self.process.rules]
        for index, treatment in enumerate(treatments):
            for term in treatment.terms:
                self._add_term(index, treatment, term)
        rules = np.concatenate([self._rule(treatment) for treatment in treatments])
        measures = [lowering.formula(formula, None, False) for _, formula in self.process.measures]
        statics = [tables.values(static) for static in self.ranges.statics]
        strata, static_bounds = stratify(statics, tables.n_states)
        n_strata = len(static_bounds) - 1
        modes = modes_of(tables, treatments, background, n_strata)

        even = even_of(lowering, treatments if until is None else ())

        facts = np.zeros(1, FACTS)[0]
        facts["sites"], facts["n_states"] = tables.sites, tables.n_states
        facts["n_strata"], facts["duration"] = n_strata, self.duration
        facts["has_time"] = TIME in self.watched
        facts["watches_totals"] = bool(self.watched - {TIME})
        facts["measures_time"] = any(TIME in globals_in(measure) for measure in measures)
        facts["has_instants"] = any(rule.is_instant for rule in self.process.rules)
        facts["can_sort"] = any(each.sorted_from == SORTING for each in treatments)
        facts["pair_links"] = lowering.links("", for_partner=True)
        facts["until"] = NONE
        if until is not None:
            until = well_mixed(until) if self.is_mixed else until
            facts["until"] = self.compiled(lowering.formula(until, None, False))
        facts["first_sum"] = self.compiled(*tables.sums)
        facts["first_measure"] = self.compiled(*measures)
        terms, (entries, entry_starts) = np.array(self.terms, TERM), self._sorted_entries()
        bounded = terms["sees_globals"].sum() * (n_strata + 1 if statics else 1)
        listed = (len(entries) + len(entry_starts) // 4) * (n_strata + 1)
        facts["review_cost"] = 8 + len(tables.limits) // 2 + 3 * bounded + listed // 8
        facts["period"] = period_for(facts["review_cost"])
        facts["dearest"] = entries["cost"].max(initial=0)

        n_globals = len(tables.limits)
        programs = [with_static_inputs(program, n_globals) for program in self.programs]
        n_inputs = n_globals + len(statics) + self.most_inputs
        code, constants = compile_formulas(self.formulas, tables)
        firsts = [rule.before[0] for rule in self.process.rules]
        positions = np.arange(len(tables.links))
        plan = Plan(
            facts=facts,
            modes=modes.records,
            rules=rules,
            of_state=np.searchsorted(firsts, range(tables.n_states + 1)),
            terms=terms,
            entries=entries,
            entry_starts=entry_starts,
            channels=np.array(self.channels),
            links=table_of(tables.links),
            seen_through=np.array([np.isin(positions, list(each)) for each in modes.seen_through]),
            strata=strata,
            statics=static_bounds,
            limits=np.array(tables.limits, float),
            is_watched=np.isin(range(n_globals), list(self.watched)),
            even=even[0],
            keys=modes.keys[0],
            degrees=modes.degrees,
            code=code,
        )
        machine = machine_of(programs, 1, np.zeros((1, 0)), n_inputs)
        return Planned(plan, machine, modes, tables, constants)

    def _add_term(self, index: int, treatment: Treatment, term: Term) -> None:
        before = treatment.rule.before
        if term.is_unsure:
            self.watched |= {FIRST_TOTAL + state for state in before}
        forward = self._side(index, term, is_turned=False)
        others = [state for state in term.states if term.turned and state != before[0]]
        turned = self._side(index, term, is_turned=True) if others else {}
        for state in term.states:
            here = len(self.entries)
            opposite = here + 1 if state in others else NONE
            self.entries.append(
                forward | {"anchor": before[0], "other": state, "opposite": opposite}
            )
            if state in others:
                self.entries.append(
                    turned | {"anchor": state, "other": before[0], "opposite": here}
                )

    def _side(self, rule: int, term: Term, is_turned: bool) -> dict[str, Any]:
        """What the entries share that propose a term from one of its ends."""
        rate, by, channel = term.turned if is_turned else term.rate, term.links, OWN
        assert rate is not None
        if by is not None:
            if is_turned and (reverse := self.tables.links[by].reverse):
                by = self.tables.position_of(reverse)
            if by not in self.channels:
                self.channels.append(by)
            channel = self.channels.index(by)
        formula, sees_globals = self.compiled(rate), holds(rate, "input") or term.is_unsure
        self.programs.append(self.ranges.program(rate, not is_turned, is_turned))
        self.terms.append((rule, formula, sees_globals, term.is_unsure))
        return {
            "term": len(self.terms) - 1,
            "rule": rule,
            "formula": formula,
            "is_turned": is_turned,
            "sees_globals": sees_globals,
            "cost": self.tables.work(rate) / WORK_A_PROPOSAL,
            "channel": channel,
        }

    def _sorted_entries(self) -> tuple[NDArray[Any], NDArray[np.uint32]]:
        k, n_channels = self.tables.n_states, len(self.channels)
        lists = [(e["anchor"] * n_channels + e["channel"]) * k + e["other"] for e in self.entries]
        order = np.argsort(np.array(lists, int), kind="stable")
        rows = [tuple(entry[name] for name in ENTRY.names or ()) for entry in self.entries]
        entries = np.array(rows, ENTRY)[order]
        has_opposite = entries["opposite"] != NONE
        entries["opposite"][has_opposite] = order.argsort()[entries["opposite"][has_opposite]]
        starts = np.searchsorted(sorted(lists), range(k * n_channels * k + 1))
        return entries, starts.astype(np.uint32)

    def _rule(self, treatment: Treatment) -> NDArray[Any]:
        rule, site_rate, records = treatment.rule, treatment.site_rate, np.zeros(1, RULE)
        record, seen = records[0], globals_in(site_rate)
        self.watched |= seen
        record["size"] = size = len(rule.before)
        record["before"][:size], record["after"][:size] = rule.before, rule.after
        record["links"] = self.lowering.links(rule.by, for_partner=True)
        record["is_instant"], record["sorted_from"] = rule.is_instant, treatment.sorted_from
        record["site_rate"] = self.compiled(site_rate)
        record["pair_rate"] = self.compiled(treatment.pair_rate) if treatment.pair_rate else NONE
        record["sees_globals"], record["sees_time"] = bool(seen), TIME in seen
        record["is_uniform"] = not holds(site_rate, "field", *LOOK_KINDS)
        record["needs"] = 0 if site_rate == ZERO else ANY_STATE
        if treatment.terms and all(term.links is not None for term in treatment.terms):
            record["needs"] = sum({1 << state for term in treatment.terms for state in term.states})
        if seen:
            local: list[Tree] = []
            record["bound"] = len(self.programs)
            self.programs.append(self.ranges.at_one_site(site_rate, local))
            record["first_input"], record["n_inputs"] = self.compiled(*local), len(local)
            self.most_inputs = max(self.most_inputs, len(local))
        return records
