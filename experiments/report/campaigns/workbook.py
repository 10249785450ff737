"""The request's workbook: the needs by region, the budget, the calendar, the cases by week, and the ranking."""

from pathlib import Path

import polars as pl

from doseplan.experiments.report.campaigns.plan import RequestedList
from doseplan.experiments.report.wording import saved
from doseplan.experiments.store.files import write_workbook
from doseplan.messages import say, translation_notice
from doseplan.scenario.calendar import WEEK_DAYS

_MOST_WEEKS = 26


def write_request_workbook(plan: RequestedList, path: Path) -> None:
    """Write the workbook. Its figures are those of campaigns.csv."""
    sheets = {say("Needs"): _needs(plan), say("Budget"): _budget(plan), say("Calendar"): _calendar(plan)}
    if "forecast" in plan.run:
        sheets[say("Cases by week")] = _cases(plan)
    sheets |= {say("Ranking"): _ranking(plan), say("About"): _about(plan)}
    write_workbook(path, sheets, money=sheets[say("Budget")].columns)


def _headed(rows: pl.DataFrame, headings: dict[str, str], totals: tuple[str, ...] = ()) -> pl.DataFrame:
    """Return some columns under their headings, with a last row that adds up the `totals`."""
    if totals:
        rows = pl.concat([rows, rows.select(pl.sum(*totals), name=pl.lit(say("Total")))], how="diagonal_relaxed")
    return rows.select(pl.col(column).alias(heading) for column, heading in headings.items())


def _places(plan: RequestedList) -> dict[str, str]:
    has_codes = (plan.rows["region"] != plan.rows["name"]).any()
    return {"rank": say("Rank"), "name": say("Region")} | ({"region": say("Code")} if has_codes else {})


def _dates(plan: RequestedList, name: str, days: list[int]) -> pl.Series:
    return pl.Series(name, list(map(plan.date, days)), pl.Date if plan.scenario.start else pl.Int64)


def _needs(plan: RequestedList) -> pl.DataFrame:
    rows = plan.chosen.with_columns(
        *(_dates(plan, end, plan.chosen[end].to_list()) for end in ("first", "last")),
        coverage=(100 * pl.col("people") / pl.col("target")).round(1),
        ages=pl.Series(list(map(plan.ages, plan.chosen.to_dicts())), dtype=pl.String),
        wasted=pl.col("doses") - pl.col("people"),
    )
    headings = {
        **_places(plan),
        "ages": say("Ages"),
        "round": say("Round"),
        "target": say("Target population"),
        "coverage": say("Coverage (%)"),
        "people": say("People reached"),
        "wasted": say("Wastage and rounding"),
        "doses": say("Doses"),
        "doses_so_far": say("Doses down to this rank"),
        "first": say("First day"),
        "last": say("Last day"),
        "teams": say("Teams"),
    }
    return _headed(rows, headings, ("target", "people", "wasted", "doses"))


def cost_headings() -> dict[str, str]:
    """Return the heading of each part of the cost, by its column in campaigns.csv."""
    return {
        "vaccine_cost": say("Vaccine"),
        "delivery_cost": say("Delivery"),
        "teams_cost": say("Teams"),
        "opening_cost": say("Opening"),
    }


def _budget(plan: RequestedList) -> pl.DataFrame:
    rows = plan.chosen.with_columns(team_days=pl.col("teams") * (pl.col("last") - pl.col("first") + 1))
    currency = plan.scenario.costs.currency
    amounts = {"doses": say("Doses"), "team_days": say("Team days"), **cost_headings()}
    amounts["cost"] = say("Cost ({currency})", currency=currency) if currency else say("Cost")
    return _headed(rows, {**_places(plan), "round": say("Round"), **amounts}, tuple(amounts))


def _calendar(plan: RequestedList) -> pl.DataFrame:
    """Return a row for each day on which a lot comes or a campaign runs. A campaign draws its doses on its first."""
    spans = plan.chosen["first", "last"].rows()
    days, rows, stock = sorted({*plan.lots, *(day for first, last in spans for day in range(first, last + 1))}), [], 0
    for day in days:
        running = plan.chosen.filter(pl.col("first") <= day, pl.col("last") >= day)
        drawn = int(running.filter(first=day)["doses"].sum())
        stock += plan.lots.get(day, 0) - drawn
        rows.append((plan.lots.get(day, 0), drawn, stock, running["teams"].sum(), ", ".join(running["name"])))
    headings = [say("Doses arriving"), say("Doses drawn"), say("Doses in stock"), say("Teams at work"), say("Regions")]
    return pl.DataFrame(rows, headings, orient="row").insert_column(0, _dates(plan, say("Day"), days))


def weekly_reports(plan: RequestedList) -> pl.DataFrame:
    """Return the `reported` cases of each `region` in the last whole weeks, by the `date` on which each week ends."""
    daily = plan.run["forecast"].drop_nulls("reported").with_columns(pl.col("date").str.to_date())
    back = (pl.max("date") - pl.col("date")).dt.total_days() // WEEK_DAYS
    weeks = daily.with_columns(back=back).filter(pl.col("back") < _MOST_WEEKS).group_by("back", "region")
    return weeks.agg(pl.max("date"), pl.sum("reported").round().cast(pl.Int64)).sort("date")


def _cases(plan: RequestedList) -> pl.DataFrame:
    wide = weekly_reports(plan).pivot("date", index="region", values="reported")
    weeks = wide.columns[1:]
    rows = plan.rows.unique("region", keep="first", maintain_order=True).join(wide, on="region", maintain_order="left")
    headings = {
        **_places(plan),
        "all": say("All these weeks"),
        **{each: say("Week to {date}", date=each) for each in weeks},
    }
    return _headed(rows.with_columns(all=pl.sum_horizontal(weeks)), headings, ("all", *weeks))


def _ranking(plan: RequestedList) -> pl.DataFrame:
    rows = plan.rows.with_columns(
        pl.col("^averted(_p..)?$", "^.*_per_100k$", "averted_per_1000_doses").round(1),
        chosen=pl.when("chosen").then(pl.lit(say("yes"))).otherwise(pl.lit(say("no"))),
        why=pl.Series(list(map(plan.why, plan.rows.to_dicts()))),
        share_of_futures=(100 * pl.col("share_of_futures")).round().cast(pl.Int64),
    )
    averted = saved(plan.run.objective)
    ranges = {
        "averted_p05": say("5th percentile"),
        "averted_p95": say("95th percentile"),
        "share_of_futures": say("Futures in which it belongs on the list (%)"),
        "reported_per_100k": say("Reports per 100,000, up to 26 weeks"),
        "last_week_per_100k": say("Reports per 100,000, last week"),
    }
    headings = {
        **_places(plan),
        "chosen": say("On the list"),
        "why": say("Why"),
        "doses_needed": say("Doses needed"),
        "averted_per_1000_doses": say("Averted per 1,000 doses"),
        "averted": say("Mean {averted} by the list", averted=averted),
    }
    return _headed(rows, headings | (ranges if plan.has_ranges else {}))


def not_a_form() -> str:
    """Return the sentence that says what the request is not."""
    draft = say(
        "This is a draft made with doseplan, to support a request. It is not an official form, and no agency has "
        "approved it."
    )
    return f"{draft} {translation_notice()}".rstrip()


def _about(plan: RequestedList) -> pl.DataFrame:
    lines = [plan.scenario.name, not_a_form(), plan.action(), *plan.what_it_is(), *plan.impact()]
    return pl.DataFrame({say("About this workbook"): lines})
