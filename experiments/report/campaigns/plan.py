"""The requested list as its report and its request see it: its rows, its totals, and sentences on it."""

import datetime
from collections.abc import Iterator, Mapping
from typing import Any

import polars as pl

from doseplan.experiments.analysis.tables import EVERYONE, REPLAY, SCENARIO
from doseplan.experiments.report.reported_run import ReportedRun
from doseplan.experiments.report.stakes import all_people_counted
from doseplan.experiments.report.wording import about, less_or_more, words
from doseplan.experiments.store.stored_run import StoredRun
from doseplan.messages import Note, listed, local, plural, plural_warning, say, warning
from doseplan.scenario.campaigns import day_from_start

Row = Mapping[str, Any]
_MOST_NAMED = 12


def requested_rows(run: StoredRun) -> pl.DataFrame:
    """Return the rows of campaigns.csv for the list that the request is written for."""
    return run["campaigns"].filter(policy=run["campaign_lists"].filter("requested")["policy"].item())


class RequestedList:
    """The list that a run's request is written for.

    Attributes:
        rows: Its rows of campaigns.csv, each with its `first` and `last` day as numbers.
        chosen: Those above the cut line.
        totals: Its row of campaign_lists.csv.
        lots: The doses that come on each day, with any stock on day 0.
    """

    def __init__(self, stored: StoredRun) -> None:
        self.run = run = ReportedRun(stored)
        self.scenario = run.scenario
        assert self.scenario.campaigns is not None
        self.settings, (self.vaccine,) = self.scenario.campaigns, self.scenario.vaccines.values()
        self.totals = self.run["campaign_lists"].filter("requested").row(0, named=True)
        self.policy: str = self.totals["policy"]
        rows = requested_rows(self.run)
        self.rows = rows.with_columns(
            pl.Series(end, [self._number(each) for each in rows[f"{end}_day"]], pl.Int64) for end in ("first", "last")
        )
        self.chosen = self.rows.filter("chosen")
        lots = self.scenario.by_day(self.vaccine.deliveries, "vaccine.deliveries")
        lots[0] = lots.get(0, 0.0) + self.vaccine.opening_stock
        self.lots = {day: int(lots[day]) for day in sorted(lots) if lots[day] >= 1 and day < self.scenario.horizon_days}
        self.has_ranges = self.scenario.ensemble is not None

    def _number(self, day: str | int | None) -> int | None:
        return None if day is None else day_from_start(str(day), self.scenario.start, "campaigns.csv")

    def date(self, day: int) -> datetime.date | int:
        """Return a day's date, or its number if the scenario has no start date."""
        return day if self.scenario.start is None else self.scenario.start + datetime.timedelta(day)

    def when(self, day: int) -> str:
        """Return a day for a sentence."""
        return say("day {day}", day=day) if self.scenario.start is None else local(self.date(day))

    def lots_in_words(self) -> list[str]:
        """Return each lot's doses and date."""
        return [say("{doses:,} on {date}", doses=doses, date=self.when(day)) for day, doses in self.lots.items()]

    def ages(self, row: Row) -> str:
        """Return the name of a campaign's age range, which is the user's own if they gave any."""
        return str(row["ages"]) if self.settings.ages else say("all")

    def figure(self, value: float) -> str:
        """Return an estimate of the objective, with its unit if that is money."""
        return self.run.quantity(value, self.run.objective, _rounded)

    def with_range(self, row: Row, column: str = "averted") -> str:
        """Return a mean, and its 90% range if the scenario has an ensemble, as in "120 (30 to 400)"."""
        mean, low, high = (self.figure(row[column + end]) for end in ("", "_p05", "_p95"))
        return say("{mean} ({low} to {high})", mean=mean, low=low, high=high) if self.has_ranges else mean

    def why(self, row: Row) -> str:
        """Return why a region is on the list or not, in a few words."""
        is_optimised = self.totals["gap_pct"] is not None
        return {
            "fixed": say("under way or promised"),
            "included": say("must be served"),
            "second_round": say("second round"),
            "in_part": say("in part, with the doses that are left"),
            "chosen": say("among those that avert most per dose") if is_optimised else say("high in the list's order"),
            "excluded": say("cannot be reached"),
            "served": say("served already"),
            "no_gain": say("would avert nothing"),
            "no_room": say("does not fit the doses, teams or money left"),
            "lower": say("averts less per dose") if is_optimised else say("lower in the list's order"),
            "not_listed": say("does not meet the list's condition, or is not named"),
        }[row["why"]]

    def action(self) -> str:
        """Return what to do, in one sentence."""
        if self.chosen.is_empty():
            return say("Run no campaign: {policy} finds none that fits and would avert anything.", policy=self.policy)
        return say(
            "Vaccinate {count} of the {all} regions with {doses:,} doses, from {first} to {last}.",
            count=self.totals["regions"],
            all=len(self.scenario.regions),
            doses=self.totals["doses"],
            first=self.when(min(self.chosen["first"])),
            last=self.when(max(self.chosen["last"])),
        )

    def what_it_is(self) -> Iterator[str]:
        """Yield sentences on where the list goes, whom it reaches and what it costs."""
        names = self.chosen["name"].unique(maintain_order=True).to_list()
        meaning = self.run.traits[self.policy].meaning
        yield say("This is {meaning} (the policy '{policy}').", policy=self.policy, meaning=meaning)
        if not names:
            return
        yield say("It serves {regions}.", regions=listed(names, _MOST_NAMED))
        if len(self.settings.ages) > 1:
            counts = self.chosen.filter(round=1).group_by("ages", maintain_order=True).len().rows()
            if len(counts) == 1:
                yield say("The ages are '{ages}' in each.", ages=counts[0][0])
            elif counts:
                ranges = [say("'{ages}' in {count}", ages=ages, count=count) for ages, count in counts]
                yield say("The ages are {ages} of them.", ages=ranges)
        if seconds := len(self.chosen.filter(round=2)):
            yield plural("One region gets a second round.", "{count} regions get a second round.", seconds)
        people = self.chosen.group_by("region").agg(pl.max("people"))["people"].sum()
        if self.totals["cost"]:
            cost = self.run.money(self.totals["cost"])
            yield say("It reaches {people:,} people, and costs {cost}.", people=people, cost=cost)
        else:
            yield say("It reaches {people:,} people.", people=people)
        if (spare := sum(self.lots.values()) - self.totals["doses"]) > 0.01 * self.totals["doses"]:
            yield say("It leaves {doses:,} doses unused.", doses=spare)

    def impact(self) -> Iterator[str]:
        """Yield sentences on what the list averts against no vaccine: as planned, and then in the replay."""
        totals, run = self.totals, self.run
        yield say(
            "In the {days:g} days from {start}, it averts about {averted} of the {without_vaccine} {metric} that are "
            "expected with no vaccine, if all goes as planned.",
            start=self.when(0),
            averted=self.figure(totals["averted"]),
            without_vaccine=self.figure(totals["without_vaccine"]),
            **run.fields,
        )
        if self.has_ranges:
            low, high = self.figure(totals["averted_p05"]), self.figure(totals["averted_p95"])
            yield say("That is a mean: nine in ten of the forecast's futures give {low} to {high}.", low=low, high=high)
        if self.scenario.ensemble and self.scenario.ensemble.onward_shares[0] == 0:
            yield say(
                "By direct protection alone it is about {direct}.", direct=self.figure(totals["averted_directly"])
            )
        if others := [
            less_or_more(totals[f"{metric}_averted"], metric, about)
            for metric in ("cases", "deaths")
            if metric != run.objective and abs(totals[f"{metric}_averted"]) >= 0.5
        ]:
            yield say("It also leaves about {others}.", others=others)
        for row in self.by_strain:
            yield say("Of the strain '{name}', it averts about {averted} of {without_vaccine} cases.", **row)
        if replayed := self._replayed():
            yield say(
                "In a replay with people, lots and teams as they may really behave, it averts about {gain} "
                "({low} to {high}).",
                gain=self.figure(replayed["gain"]),
                low=self.figure(replayed["gain_range_low"]),
                high=self.figure(replayed["gain_range_high"]),
            )
        if run.decision:
            yield from all_people_counted(run.decision.stakes, run)

    @property
    def by_strain(self) -> list[dict[str, str]]:
        """Each strain's `name`, its cases `without_vaccine` and those `averted`, in words, if there are several."""
        return [
            {"name": name}
            | {end: _rounded(self.totals[f"cases_{name}_{end}"]) for end in ("without_vaccine", "averted")}
            for name in self.scenario.strains
            if len(self.scenario.strains) > 1
        ]

    def _replayed(self) -> Row | None:
        nothing = [name for name, traits in self.run.traits.items() if not traits.gives_doses]
        rows = self.run["comparisons"].filter(
            pl.col("against").is_in(nothing), world=SCENARIO, evidence=REPLAY, axis=EVERYONE, policy=self.policy
        )
        return next(rows.filter(metric=self.run.objective).drop_nulls("gain_range_low").iter_rows(named=True), None)

    def delay(self) -> Iterator[str]:
        """Yield sentences on what the same campaigns lose by each week of delay."""
        rows = self.run["campaign_what_if"].filter(pl.col("weeks_late") > 0).to_dicts()
        if rows[0]["more"] or rows[-1]["more"]:
            yield say(
                "A delay of one week leaves {first}, and one of {weeks} weeks {last}.",
                first=self.difference(rows[0]),
                weeks=rows[-1]["weeks_late"],
                last=self.difference(rows[-1]),
            )

    def other_doses(self) -> Iterator[str]:
        """Yield sentences on the lists that the same policy makes with half the doses, and with twice as many."""
        rows = {row["times_the_doses"]: row for row in self.run["campaign_what_if"].filter(weeks_late=0).to_dicts()}
        for times, doses in ((0.5, say("Half the doses")), (2.0, say("Twice the doses"))):
            if row := rows.get(times):
                yield plural(
                    "{doses} would serve one region, and leave {change}.",
                    "{doses} would serve {count} regions, and leave {change}.",
                    row["regions"],
                    doses=doses,
                    change=self.difference(row),
                )
            elif len(rows) > 1:
                yield say("{doses} would not cover the regions that must be served.", doses=doses)

    def other_lists(self) -> Iterator[str]:
        """Yield a sentence on each other list, against this one."""
        for row in self.run["campaign_lists"].filter(~pl.col("requested")).sort("more", descending=True).to_dicts():
            yield say("{policy} leaves {change}.", policy=row["policy"], change=self.difference(row))

    def difference(self, row: Row) -> str:
        """Return how another list or world differs from this one, as in "about 120 more cases (30 to 400)"."""
        if not (gain := row["more"]):
            return say("as many {metric}", metric=words(self.run.objective))
        found = less_or_more(gain, self.run.objective, self.figure)
        if not self.has_ranges:
            return say("about {change}", change=found)
        low, high = sorted(row[f"more_{end}"] * (1 if gain > 0 else -1) for end in ("p05", "p95"))
        if low < 0 and self.figure(-low) != "0":
            low_end = less_or_more(low * gain / abs(gain), self.run.objective, self.figure)
            high_end = less_or_more(high * gain / abs(gain), self.run.objective, self.figure)
            return say("about {change} (from {low} to {high})", change=found, low=low_end, high=high_end)
        return say("about {change} ({low} to {high})", change=found, low=self.figure(abs(low)), high=self.figure(high))

    def how_near_the_best(self) -> Iterator[str]:
        """Yield a sentence on each optimised list's distance from the best."""
        for policy, gap in self.run["campaign_lists"].drop_nulls("gap_pct")["policy", "gap_pct"].rows():
            yield say(
                "By the solver's bound, no list averts over {gap:.1f}% more than {policy} in this forecast.",
                gap=max(gap, 0.1),
                policy=policy,
            )

    def changes(self) -> Iterator[str]:
        """Yield sentences on what has changed since the earlier run, by its cause."""
        if "campaign_changes" not in self.run:
            return
        rows = self._named(self.run["campaign_changes"])
        causes = {
            "reports": say("Because of the new reports"),
            "supply": say("Because of the new supply"),
            "settings": say("Because of the new settings"),
            "policy": say("Because the list is now that of {policy}", policy=self.policy),
        }
        if fixed := rows.filter(change="fixed")["name"].to_list():
            yield say("Done, under way or promised: {regions}.", regions=listed(fixed, _MOST_NAMED))
        for cause, because in causes.items():
            names = {
                change: listed(own["name"].to_list(), _MOST_NAMED)
                for (change,), own in rows.filter(cause=cause).group_by("change")
            }
            parts = {
                "added": say("it adds {regions}", regions=names.get("added")),
                "dropped": say("it drops {regions}", regions=names.get("dropped")),
                "other_ages": say("it has other ages in {regions}", regions=names.get("other_ages")),
            }
            if names:
                yield say(
                    "{because}, {parts:; }.", because=because, parts=[parts[each] for each in parts if each in names]
                )
        if rows.drop_nulls("cause").is_empty():
            yield say("No region was added or dropped.")

    def _named(self, rows: pl.DataFrame) -> pl.DataFrame:
        names = [
            name if number == 1 else say("{region} (second round)", region=name)
            for name, number in rows["name", "round"].rows()
        ]
        return rows.with_columns(pl.Series("name", names, pl.String))

    def warnings(self) -> Iterator[Note]:
        """Yield warnings of campaigns that may have taken place unrecorded, and of regions that an own list lost."""
        if "campaign_changes" in self.run and len(rows := self.run["campaign_changes"].filter(change="overdue")):
            yield warning(
                "the earlier list was to have begun in {regions}. If it did, add that to campaigns.fixed. As it is, "
                "nobody there is taken to be vaccinated, and those doses are planned again.",
                regions=rows["name"].to_list(),
            )
        for policy, described in self.run.manifest["experiment"]["policies"].items():
            if isinstance(described, dict) and "regions" in described:
                served = self.run["campaigns"].filter(pl.col("chosen") | (pl.col("why") == "served"), policy=policy)
                counts = served["region"].to_list()
                lost = [
                    each
                    for each in dict.fromkeys(described["regions"])
                    if described["regions"].count(each) > counts.count(each)
                ]
                if lost:
                    yield plural_warning(
                        "{policy} leaves out a campaign in {regions}, which does not fit the lots, teams or budget.",
                        "{policy} leaves out campaigns in {regions}, which do not fit the lots, teams or budget.",
                        len(lost),
                        policy=policy,
                        regions=list(map(self.run.label, lost)),
                    )


def _rounded(value: float) -> str:
    """Return an estimate to two significant figures, and none beyond the first decimal."""
    return about(round(value, 1) + 0.0)
