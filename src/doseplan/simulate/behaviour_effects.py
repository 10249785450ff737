"""What a behaviour does in one scenario: traits, daily multipliers, and changes to shipments and case reports.

People who are infected on day 0 are drawn in proportion to their activity. Otherwise traits are independent of each
other and of the starting state, and of one person from the next unless there is `clustering`.
"""

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from doseplan.errors import InputError
from doseplan.model.equations import Equations
from doseplan.scenario.behaviour import NOT_NUMBERS, Behaviour
from doseplan.scenario.calendar import WEEK_DAYS, day_edges
from doseplan.scenario.schema import Floats, Ints
from doseplan.scenario.traits import Trait
from doseplan.simulate.depot import HISTORY_DAYS
from doseplan.simulate.field_work import FieldWork

Luck = Callable[[str, int], Floats]
"""A function of a purpose and a count that returns keyed uniform draws, with shape (replicate, count, region)."""

_ACTIVE_SHARE = 0.2
_MOST_ACTIVITY_SPREAD = 2.0
_LEAST_DISPERSION = 0.01


@dataclass(frozen=True)
class Logistics:
    """What happens to doses and case reports in some replicates. Arrays have the shape (stratum,) unless stated."""

    delay_days: Ints | None
    """The days by which each shipment is late, with shape (replicate, week, stratum), or None if none can be."""
    longest_delay_days: int
    """The most that any replicate's delay can be."""
    arriving_share: Floats | None
    """The share of each shipment that is not lost, with the same shape, or None if none can be short."""
    spoilage_per_day: Floats
    shelf_days: Floats | None
    capacity_per_day: Floats | None
    """The most doses a day that a region can give, with shape (treatment, region), or None for no limit.

    The doses of one vaccine share theirs.
    """
    attendance: Floats
    """The share of appointments that are kept."""
    reported_share: Floats
    reporting_delay_days: Floats
    field_work: FieldWork | None = None
    """How campaigns go, if the scenario has them."""


class BehaviourEffects:
    """A behaviour's settings as arrays for one scenario, with the formulas of docs/reference/behaviour.md."""

    def __init__(self, behaviour: Behaviour, equations: Equations) -> None:
        strata = equations.strata
        self._equations = equations
        self._days = len(day_edges(equations.scenario.horizon_days)) - 1
        self._people = strata.by_region(equations.population)
        self.level = {
            name: strata.per_region(value, f"behaviour.{name}")
            for name, value in behaviour
            if name not in NOT_NUMBERS and value is not None
        }
        """The value of each of the behaviour's settings, with shape (region,)."""
        level = self.level
        if level["activity_spread"].max() > _MOST_ACTIVITY_SPREAD:
            raise InputError(f"behaviour.activity_spread: at most {_MOST_ACTIVITY_SPREAD:g}")
        if "dispersion" in level and level["dispersion"].min() < _LEAST_DISPERSION:
            raise InputError(f"behaviour.dispersion: at least {_LEAST_DISPERSION:g}")
        if level["clustering"].any() and not (behaviour.households or behaviour.network):
            raise InputError("behaviour.clustering: needs behaviour.households or behaviour.network to cluster in")
        self.watches_reports = bool(level["caution"].any())
        self.delivers_late = bool(level["late_deliveries"].any() or equations.supply.lead_days.any())
        self.slips_to_pro_rata = bool(level["drift_to_pro_rata"].any()) and equations.scenario.ships_doses
        self.reports_exactly = not (level["unreported"].any() or level["reporting_delay_days"].any())
        self.mean_reported_share = float(np.average(1 - level["unreported"], weights=self._people))
        self.mean_reporting_delay_days = float(np.average(level["reporting_delay_days"], weights=self._people))

    def traits(self) -> list[Trait]:
        """Return the traits in which people differ under this behaviour."""
        level, vaccines = self.level, self._equations.scenario.vaccines
        traits = [self._travel(), *self._uptake()]
        if (spread := level["activity_spread"]).any():
            activity = self._activity()
            # Dividing by the mean square keeps R0, which the scenario has already fixed.
            spreading = activity / (1 + spread**2)[:, None]
            traits.append(
                Trait("activity", ("quiet", "active"), (1 - _ACTIVE_SHARE, _ACTIVE_SHARE), activity, spreading)
            )
        if vaccines and (extra := level["risk_compensation"]).any():
            contact = np.column_stack([np.ones_like(extra), 1 + extra])
            traits.append(
                Trait("dosed", ("no", "yes"), (1, 0), contact, contact, after_dose=dict.fromkeys(vaccines, "yes"))
            )
        return traits

    def _uptake(self) -> list[Trait]:
        """Return the trait of who takes which vaccines, unless everyone takes all.

        Those who take a vaccine with a lower uptake also take those with a higher one. So people stand in one order of
        willingness, and each level is a stretch of it.
        """
        equations = self._equations
        names = [equations.treatments[row] for row in equations.first_doses]
        uptake = np.array(
            [equations.eligible[row] * (1 - self.refusal_of_the_eligible(row)) for row in equations.first_doses]
        )
        if (uptake == 1).all():
            return []
        levels: dict[str, Floats] = {}
        refuses: dict[str, tuple[str, ...]] = dict.fromkeys(names, ())
        for takes in map(np.array, itertools.product((True, False), repeat=len(names))):
            share = np.maximum(uptake[takes].min(axis=0, initial=1) - uptake[~takes].max(axis=0, initial=0), 0)
            taken = list(itertools.compress(names, takes))
            level = "willing" if takes.all() else f"willing for {' and '.join(taken)}" if taken else "refusing"
            if share.any() or takes.all() or not taken:
                levels[level] = share
                refuses |= {name: (*refuses[name], level) for name in names if name not in taken}
        return [Trait("uptake", tuple(levels), np.column_stack(list(levels.values())), refuses=refuses)]

    def refusal_of_the_eligible(self, treatment: int) -> Floats:
        """Return each stratum's hesitancy, raised by as much as its region's `refusal` exceeds the mean hesitancy."""
        equations = self._equations
        hesitancy, expected = equations.hesitancy[treatment], equations.mean_hesitancy(treatment)
        unexpected = equations.strata.from_regions(np.maximum(self.level["refusal"] - expected, 0))
        refusing: Floats = np.minimum(hesitancy + unexpected, 1)
        return refusing

    def _travel(self) -> Trait:
        """Return the trait of travelling or staying at home. It has one level if people cannot differ in effect."""
        equations, fatigue = self._equations, self.level["fatigue_per_day"]
        assumed = equations.scenario.travel.share
        share = assumed + (1 - assumed) * self.level["rule_breakers"]
        if (share == 1).all() or not equations.transmission.cross.any():
            return Trait("travel", ("travels",), 1.0)
        if not (share.any() or fatigue.any()):
            return Trait("travel", ("stays",), 1.0, travels=0.0)
        shares = np.column_stack([1 - share, share])
        return Trait("travel", ("stays", "travels"), shares, travels=(0, 1), drift_per_day=fatigue)

    def dose_effect(self, treatment: str) -> Floats:
        """Return the multiplier of a treatment's efficacy, with shape (stratum,). Only a drug's can be below 1."""
        if treatment not in self._equations.layout.drugs:
            return np.ones(len(self._equations.strata))
        return self._equations.strata.from_regions(1 - self.level["poor_adherence"])

    def contact_swings(self, luck: Luck) -> Floats:
        """Return lognormal multipliers of exposure with a mean of 1, with shape (replicate, day, stratum).

        Each region's logarithm is a stationary AR(1) series, whose daily autocorrelation is exp(-1 / swing_days).
        """
        strata = self._equations.strata
        if not self.level["contact_swing"].any():
            return np.ones((1, self._days, len(strata)))
        variance = np.log1p(self.level["contact_swing"] ** 2)
        kept = np.exp(-1 / np.maximum(self.level["swing_days"], 1e-9))
        swing = ndtri(luck("contact swing", self._days))
        swing[:, 1:] *= np.sqrt(1 - kept**2)
        for day in range(1, self._days):
            swing[:, day] += kept * swing[:, day - 1]
        return strata.from_regions(np.exp(np.sqrt(variance) * swing - variance / 2))

    def caution(self, reported_cases: Floats) -> Floats:
        """Return the multiplier of exposure, with shape (..., stratum), as people react to the last week's reports.

        `reported_cases` has the shape (..., past day, stratum).
        """
        strata, level, recent = self._equations.strata, self.level, reported_cases[..., -HISTORY_DAYS:, :].sum(axis=-2)
        per_100k = strata.by_region(recent) / self._people * (1e5 / HISTORY_DAYS)
        return strata.from_regions(1 - level["caution"] * per_100k / (per_100k + level["caution_cases_per_100k"]))

    def activity_kept(self, ordered: Floats, lockdown_days: Floats) -> Floats:
        """Return the activity that people keep to when `ordered` is asked of them, with shape (region,).

        They tire with `lockdown_days`, which is the lockdown so far, counted in days of full closure.
        """
        level = self.level
        adherence = (1 - level["lockdown_ignored"]) * np.exp(-level["lockdown_fatigue_per_day"] * lockdown_days)
        kept: Floats = 1 - adherence * (1 - ordered)
        return kept

    def slipped_to_pro_rata(self, doses: Floats, estimated_state: Floats) -> Floats:
        """Return a day's doses, with shape (..., treatment, stratum), moved toward pro rata with the same total."""
        slip = self._equations.strata.from_regions(self.level["drift_to_pro_rata"])
        total = doses.sum(axis=-1, keepdims=True)
        wanted = doses + slip * (total * self._equations.rule_shares(estimated_state) - doses)
        wanted_total = wanted.sum(axis=-1, keepdims=True)
        return np.where(wanted_total > 0, wanted * (total / np.maximum(wanted_total, 1e-300)), doses)

    def clinic_capacity_per_day(self) -> Floats | None:
        """Return the most doses a day that each region can give, with shape (treatment, region), or None."""
        if (capacity := self.level.get("clinic_capacity")) is None or not self._equations.scenario.ships_doses:
            return None
        supply = self._equations.supply
        mean_supply = supply.doses_per_day @ np.diff(supply.change_days) / supply.change_days[-1]
        return np.outer((mean_supply + supply.stockpile)[supply.source], capacity * self._people / self._people.sum())

    def exposure_with_activity(self, force_so_far: Floats) -> Floats:
        """Return the factor on transmission once the active have been infected first, with shape (..., stratum).

        After a cumulative force F, those of activity a are susceptible with the chance exp(-a F). The factor is the
        mean of a^2 among the susceptible over its mean among all.
        """
        activity = self._equations.strata.from_regions(self._activity().T).T
        shares = np.array([1 - _ACTIVE_SHARE, _ACTIVE_SHARE])
        left = shares * np.exp(-(activity - activity[:, :1]) * force_so_far[..., None])
        factor: Floats = (left * activity**2).sum(axis=-1) / left.sum(axis=-1) / (activity**2 @ shares)
        return factor

    def _activity(self) -> Floats:
        """Return the quiet's and the active's contacts, with shape (region, 2), a mean of 1 and `activity_spread`."""
        spread, odds = self.level["activity_spread"], np.sqrt(_ACTIVE_SHARE / (1 - _ACTIVE_SHARE))
        activity: Floats = np.maximum(np.column_stack([1 - spread * odds, 1 + spread / odds]), 0)
        return activity

    def logistics(self, luck: Luck) -> Logistics:
        """Return the logistics of some replicates. Late and short deliveries are drawn week by week."""
        level, by_stratum = self.level, self._equations.strata.from_regions
        weeks, delay, longest, arriving = math.ceil(self._days / WEEK_DAYS), None, 0, None
        if level["late_deliveries"].any():
            # Adding a uniform draw before rounding down gives whole days whose mean is `late_days`.
            days = np.floor(level["late_days"] + luck("days late", weeks)) * (
                luck("late", weeks) < level["late_deliveries"]
            )
            longest = min(math.ceil(level["late_days"].max()), self._days)
            delay = by_stratum(np.minimum(days, longest)).astype(np.int64)
        if level["short_deliveries"].any():
            is_short = luck("short", weeks) < level["short_deliveries"]
            arriving = by_stratum(1 - level["short_by"] * is_short)
        if field_work := self._field_work(luck):
            longest += self._days * bool(level["late_lots_days"].any())
        return Logistics(
            delay_days=delay,
            longest_delay_days=longest,
            arriving_share=arriving,
            spoilage_per_day=by_stratum(level["spoilage_per_day"]),
            shelf_days=by_stratum(np.ceil(level["shelf_days"])) if "shelf_days" in level else None,
            capacity_per_day=self.clinic_capacity_per_day(),
            attendance=by_stratum(1 - level["missed_appointments"]),
            reported_share=by_stratum(1 - level["unreported"]),
            reporting_delay_days=by_stratum(level["reporting_delay_days"]),
            field_work=field_work,
        )

    def _field_work(self, luck: Luck) -> FieldWork | None:
        """Return how the campaigns of some replicates go. A lot's lateness is exponential; one at hand has none."""
        equations, level, by_stratum = self._equations, self.level, self._equations.strata.from_regions
        if (settings := equations.scenario.campaigns) is None:
            return None
        supply, row = equations.supply, equations.first_doses[0]
        lots = np.flatnonzero(supply.doses_per_day[row]) if supply.doses_per_day[row].any() else np.zeros(1, int)
        mean_days = np.average(level["late_lots_days"], weights=self._people) * (supply.change_days[lots] > 0)
        late = np.minimum(np.round(-mean_days * np.log1p(-luck("late lots", len(lots))[..., 0])), self._days)
        willing = (1 - self.refusal_of_the_eligible(row)) / np.maximum(1 - equations.hesitancy[row], 1e-300)
        pace, people_per_day = by_stratum(1 - level["slow_teams"]), None
        if settings.teams and settings.people_per_team_day:
            each_team = equations.strata.per_region(settings.people_per_team_day, "campaigns.people_per_team_day")
            people_per_day = settings.teams * by_stratum(each_team) * pace + 1e-100
        doses = (supply.doses_per_day[row] * np.diff(supply.change_days))[lots].cumsum()
        return FieldWork(
            doses, late.astype(np.int64), willing * by_stratum(1 - level["low_turnout"]), pace, people_per_day
        )
