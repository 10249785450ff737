"""The tables of a run's lists of campaigns: every region ranked, the lists side by side, and what if things differ."""

import datetime
import itertools
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import polars as pl

from doseplan.control.campaigns.effects import Effects
from doseplan.control.campaigns.lists import ATTACK_WEEKS, CampaignList, ListMaker, per_100k
from doseplan.control.campaigns.prospects import Prospects, prospects_of
from doseplan.control.campaigns.scoring import CampaignScore, scores_of
from doseplan.errors import InputError
from doseplan.experiments.analysis.tables import frame
from doseplan.model.equations import Scenario
from doseplan.scenario.calendar import WEEK_DAYS
from doseplan.scenario.schema import Floats
from doseplan.supply.campaigns import Campaign

Row = dict[str, Any]

DELAYS_WEEKS, TIMES_THE_DOSES = (1, 2, 3, 4), (0.5, 2.0)


def day_shown(scenario: Scenario, day: int) -> str | int:
    """Return a day as an ISO date, or as its number if the scenario has no start date."""
    return day if scenario.start is None else (scenario.start + datetime.timedelta(day)).isoformat()


def _with_range(name: str, mean: float, members: Floats) -> Row:
    return dict(zip((name, f"{name}_p05", f"{name}_p95"), (mean, *np.percentile(members, [5, 95])), strict=True))


def totals_beside(score: CampaignScore, other: CampaignScore) -> Row:
    """Return a list's totals as in campaign_lists.csv, with how much `more` it averts than another in each future."""
    more = (score.members - other.members).sum(axis=1)
    return {
        "regions": len({each.region for each in score.campaigns}),
        **{key: sum(getattr(each, key) for each in score.campaigns) for key in ("people", "doses", "cost")},
        **_with_range("averted", score.averted, score.members.sum(axis=1)),
        **_with_range("more", score.averted - other.averted, more),
        "better_share": float((more > 0).mean()),
        "averted_directly": score.direct,
    }


def _table(rows: Sequence[Row]) -> pl.DataFrame:
    return frame(rows).with_columns(pl.col(pl.Null).cast(pl.Float64))


class ListTables:
    """The tables of some lists, by their policies' names. `requested` is the one that the request is written for."""

    def __init__(self, effects: Effects, lists: Mapping[str, CampaignList], requested: str) -> None:
        self._effects, self._lists, self._requested = effects, lists, requested
        self._operations, self._scenario = effects.operations, effects.equations.scenario
        whole = [each.campaigns for each in lists.values()]
        first_rounds = [tuple(each for each in own if each.round == 1) for own in whole]
        distinct = list(dict.fromkeys([*whole, *first_rounds]))
        self._scores = dict(zip(distinct, scores_of(effects, distinct), strict=True))

    def ranked(self) -> pl.DataFrame:
        """Return campaigns.csv: for each list a row for every region, and one more for each second round."""
        effects, settings = self._effects, self._operations.settings
        free = (
            sum(each.doses for each in own.campaigns if not (each.is_fixed or each.region in settings.include))
            for own in self._lists.values()
        )
        prospects = prospects_of(effects, max(free))
        table = _table([row for name in self._lists for row in self._ranked(name, prospects)])
        regions = pl.DataFrame(
            {
                "region": self._operations.regions,
                "share_of_futures": prospects.share_of_futures if self._scenario.ensemble else None,
                "reported_per_100k": per_100k(effects.equations, ATTACK_WEEKS),
                "last_week_per_100k": per_100k(effects.equations, 1),
            }
        ).cast({"share_of_futures": pl.Float64})
        is_open = (pl.col("round") == 1) & ~pl.col("why").is_in(["fixed", "served"])
        return table.join(regions, on="region", maintain_order="left").with_columns(
            pl.when(is_open).then("share_of_futures"), doses_so_far=pl.col("doses").cum_sum().over("policy")
        )

    def _ranked(self, name: str, prospects: Prospects) -> Iterator[Row]:
        own, operations = self._lists[name], self._operations
        position, settings = operations.position, operations.settings
        chosen = [self._chosen(own, each) for each in own.campaigns]
        if own.order is None:
            # If the request is cut from the bottom, least is lost. A second round cannot stay without its first.
            firsts = {row["region"]: row["averted_per_1000_doses"] for row in chosen if row["round"] == 1}
            chosen.sort(
                key=lambda row: (
                    row["why"] != "fixed",
                    row["why"] != "included",
                    -min(row["averted_per_1000_doses"], firsts.get(row["region"], np.inf)),
                    row["round"],
                )
            )
        place, served = {region: row for row, region in enumerate(own.order or ())}, {each[0] for each in own.campaigns}
        by_choice = [row for row in chosen if row["why"] not in ("fixed", "included")]
        last_place = max((place.get(row["region"], -1) for row in by_choice), default=-1)
        lowest = min((row["averted_per_1000_doses"] for row in by_choice), default=0.0)

        def why_not(region: str) -> str:
            gain = 1000 * prospects.per_dose[position[region]]
            if region in settings.exclude or operations.is_served(region):
                return "excluded" if region in settings.exclude else "served"
            if own.order is None:
                return "no_gain" if gain <= 0 else "no_room" if gain > lowest else "lower"
            return "not_listed" if region not in place else "no_room" if place[region] < last_place else "lower"

        reasons = {region: why_not(region) for region in operations.regions if region not in served}
        others = sorted(
            reasons,
            key=lambda region: (
                reasons[region] in ("excluded", "served"),
                place.get(region, len(place)),
                -prospects.per_dose[position[region]],
            ),
        )
        left_out = (self._left_out(own, region, reasons[region], prospects) for region in others)
        for rank, row in enumerate(itertools.chain(chosen, left_out), start=1):
            yield {"policy": name, "rank": rank} | row

    def _row(self, region: str, campaign: Campaign | None, mean: float, members: Floats) -> Row:
        """Return the columns that every row has, in their order, for a region's campaign or for none."""
        row: Row = {"region": region, "name": self._scenario.regions[region].label or region, "chosen": bool(campaign)}
        row |= {"ages": None, "people": 0, "doses": 0, "first_day": None, "last_day": None, "teams": 0, "cost": 0.0}
        if campaign:
            row |= {key: getattr(campaign, key) for key in ("ages", "people", "doses", "teams", "cost")}
            row |= {key: day_shown(self._scenario, getattr(campaign, key)) for key in ("first_day", "last_day")}
        return row | _with_range("averted", mean, members) | {"round": campaign.round if campaign else 1}

    def _chosen(self, own: CampaignList, campaign: Campaign) -> Row:
        needs, region = self._operations.needs, campaign.region
        row, rounds = needs.position[region], [each.round for each in own.campaigns if each.region == region]
        whole, firsts = (
            self._scores[each] for each in (own.campaigns, tuple(c for c in own.campaigns if c.round == 1))
        )
        mean, members = whole.by_region[row], whole.members[:, row]
        if len(rounds) > 1:
            first = firsts.by_region[row], firsts.members[:, row]
            mean, members = first if campaign.round == 1 else (mean - first[0], members - first[1])
        reasons = {
            "fixed": campaign.is_fixed,
            "included": region in needs.settings.include and campaign.round == 1,
            "second_round": campaign.round == 2,
            "in_part": campaign.is_partial,
            "chosen": True,
        }
        return self._row(region, campaign, mean, members) | {
            "why": next(why for why, holds in reasons.items() if holds),
            "target": round(needs.targets[campaign.ages][row].sum()),
            "doses_needed": campaign.doses,
            "averted_per_1000_doses": 1000 * mean / max(campaign.doses, 1),
            **{f"{part}_cost": money for part, money in needs.costs(campaign).items()},
        }

    def _left_out(self, own: CampaignList, region: str, why: str, prospects: Prospects) -> Row:
        score, row = self._scores[own.campaigns], self._operations.position[region]
        found = self._row(region, None, score.by_region[row], score.members[:, row]) | {"why": why}
        could = prospects.campaigns[row]
        return found | {
            "ages": could and could.ages,
            "target": could and round(self._operations.needs.targets[could.ages][row].sum()),
            "doses_needed": could and could.doses,
            "averted_per_1000_doses": could and 1000 * prospects.per_dose[row],
            **dict.fromkeys(("vaccine_cost", "delivery_cost", "teams_cost", "opening_cost"), 0.0),
        }

    def _totals(self, score: CampaignScore) -> Row:
        """Return a list's totals beside the requested one, and what it averts of each metric."""
        by_metric = {f"{each}_averted": score.means[each] for each in ("cases", "deaths", *self._effects.by_strain)}
        return totals_beside(score, self._scores[self._lists[self._requested].campaigns]) | by_metric

    def side_by_side(self) -> pl.DataFrame:
        """Return campaign_lists.csv, with a row for each list."""
        without = float(self._effects.undosed[0].sum())
        harm = dict(zip(self._effects.metrics, self._effects.undosed.sum(axis=(1, 2)).tolist(), strict=True))
        return _table(
            [
                {"policy": name, "requested": name == self._requested}
                | self._totals(self._scores[each.campaigns])
                | {"without_vaccine": without, "gap_pct": each.gap_pct}
                | {f"{metric}_without_vaccine": harm[metric] for metric in self._effects.by_strain}
                for name, each in self._lists.items()
            ]
        )

    def what_if(self, maker: ListMaker | None) -> pl.DataFrame:
        """Return campaign_what_if.csv: the requested list some weeks later, and its `maker`'s with other doses.

        Fixed campaigns keep their dates and their doses. A campaign that a delay takes past the horizon stops there.
        """
        operations, own = self._operations, self._lists[self._requested].campaigns
        lists = {(0, 1.0): own}
        for weeks in DELAYS_WEEKS:
            lists[weeks, 1.0] = tuple(c if c.is_fixed else c.starting(c.first_day + WEEK_DAYS * weeks) for c in own)
        # The fixed campaigns are taken to have the earliest doses.
        so_far = np.minimum(np.cumsum(list(operations.lots.values())), sum(each.doses for each in operations.fixed))
        kept = dict(zip(operations.lots, np.diff(so_far, prepend=0).tolist(), strict=True))
        for times in TIMES_THE_DOSES if maker else ():
            lots = {day: kept[day] + times * (doses - kept[day]) for day, doses in operations.lots.items()}
            try:
                assert maker is not None
                lists[0, times] = maker.choose(self._effects, operations.with_lots(lots)).campaigns
            except InputError:
                continue  # So few doses would not serve those who must be served, which the report then says.
        scores = scores_of(self._effects, list(lists.values()))
        keys = ({"policy": self._requested, "weeks_late": weeks, "times_the_doses": times} for weeks, times in lists)
        return _table([key | self._totals(score) for key, score in zip(keys, scores, strict=True)])
