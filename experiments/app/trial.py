"""The advised list as the user has changed it, and what that costs."""

import bisect
import datetime
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from doseplan.control.campaigns.lists import OwnList, effects_in
from doseplan.control.campaigns.operations import Operations
from doseplan.control.campaigns.scoring import CampaignScore, scores_of
from doseplan.experiments.app.outbreak import Outbreak
from doseplan.experiments.decision.campaigns import totals_beside
from doseplan.experiments.report.campaigns.plan import RequestedList
from doseplan.experiments.store.stored_run import StoredRun
from doseplan.supply.campaigns import Campaign

Wishes = list[list[str]]
"""The region and the age range of each campaign, in the order in which they are served."""


@dataclass
class Trial:
    """The regions that are ticked in and out, and any other lots as pairs of a date and doses.

    It holds for the `inputs` with that fingerprint. `requested` is the list that the request is to be written for.
    """

    inputs: str
    added: list[str] = field(default_factory=list)
    removed: list[str] = field(default_factory=list)
    lots: list[list[Any]] | None = None
    requested: Wishes = field(default_factory=list)

    @classmethod
    def of(cls, outbreak: Outbreak) -> "Trial":
        """Return the outbreak's trial, which is blank once the inputs have changed."""
        kept, inputs = outbreak.notebook.get("trial"), outbreak.fingerprint
        return cls(**kept) if kept and kept["inputs"] == inputs else cls(inputs)

    @property
    def is_changed(self) -> bool:
        """Whether it differs from the advice."""
        return bool(self.added or self.removed or self.lots is not None)


@dataclass(frozen=True)
class Price:
    """A changed list with its score. `totals` has the columns of campaign_lists.csv that compare it with the advice."""

    wishes: Wishes
    campaigns: tuple[Campaign, ...]
    totals: dict[str, float]
    unused_doses: int


class Pricer:
    """Prices changes to a run's list, in the same futures as that run. It keeps the forecast between changes."""

    def __init__(self, results: StoredRun) -> None:
        self.plan = RequestedList(results)
        self._prices: dict[str, Price] = {}

    @cached_property
    def _advice(self) -> CampaignScore:
        own = [
            Campaign(
                *(row[key] for key in ("region", "ages", "round", "first", "last", "people", "doses", "teams", "cost"))
            )._replace(is_partial=row["why"] == "in_part", is_fixed=row["why"] == "fixed")
            for row in self.plan.chosen.to_dicts()
        ]
        return scores_of(effects_in(self.plan.scenario), [own])[0]

    def prepare(self) -> None:
        """Work out the forecast now, so that the first change is priced as quickly as the others."""
        _ = self._advice

    @property
    def lots(self) -> list[list[Any]]:
        """The date and the doses of each of the run's lots, with the stock on its first day."""
        return [[str(self.plan.date(day)), doses] for day, doses in self.plan.lots.items()]

    def price(self, trial: Trial) -> Price:
        """Return the changed list, scheduled by rank or in the advice's order of dates, whichever averts more."""
        if (key := repr((trial.added, trial.removed, trial.lots))) not in self._prices:
            self._prices[key] = self._priced(trial)
        return self._prices[key]

    def _priced(self, trial: Trial) -> Price:
        scenario, advice = self.plan.scenario, self._advice
        effects = effects_in(scenario)
        operations = effects.operations
        if trial.lots is not None:
            assert scenario.start is not None
            lots: dict[int, float] = {}
            for date, doses in trial.lots:
                day = max((datetime.date.fromisoformat(date) - scenario.start).days, 0) + self.plan.vaccine.lead_days
                lots[day] = lots.get(day, 0) + doses
            operations = operations.with_lots({day: lots[day] for day in sorted(lots) if day < operations.days})
        kept = [each for each in advice.campaigns if not (each.is_fixed or each.region in trial.removed)]
        ages = dict(self.plan.rows["region", "ages"].rows())
        added = [[region, ages[region] or operations.ages[0]] for region in trial.added]
        lists = {}
        for order in (kept, sorted(kept, key=lambda each: each.first_day)):
            in_turn = sorted(order, key=lambda each: each.is_partial)
            wishes = self._with_room_for(added, [[each.region, each.ages] for each in in_turn], operations)
            lists[self._scheduled(wishes, operations)] = wishes
        best = max(scores_of(effects, list(lists)), key=lambda each: each.averted)
        totals, served = totals_beside(best, advice), {each.region for each in best.campaigns}
        wishes = [each for each in lists[best.campaigns] if each[0] in served]
        return Price(wishes, best.campaigns, totals, int(sum(operations.lots.values()) - totals["doses"]))

    def _with_room_for(self, added: Wishes, kept: Wishes, operations: Operations) -> Wishes:
        """Return the wishes with the added ones as late as they can be and still be served whole.

        The regions that make room for them are then those at the end of the list.
        """

        def are_left_short(place: int) -> bool:
            campaigns = self._scheduled([*kept[:place], *added], operations)
            return not {region for region, _ in added} <= {each.region for each in campaigns if not each.is_partial}

        place = max(bisect.bisect_left(range(len(kept) + 1), True, key=are_left_short) - 1, 0) if added else 0
        return [*kept[:place], *added, *kept[place:]]

    def _scheduled(self, wishes: Wishes, operations: Operations) -> tuple[Campaign, ...]:
        own = OwnList([region for region, _ in wishes], {each[0]: each[1] for each in wishes})
        return own.choose(effects_in(self.plan.scenario), operations).campaigns
