"""The notes that no report may leave out: unfinished solves, broken limits, doses kept back and doubtful inputs."""

import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import polars as pl

from doseplan.control.plan import UNFINISHED
from doseplan.country.assumption import ILLUSTRATIVE
from doseplan.experiments.report.reported_run import ReportedRun
from doseplan.experiments.report.wording import amount
from doseplan.messages import Note, listed, note, plural, say, warning
from doseplan.scenario.burden import TOTAL_COSTS
from doseplan.scenario.products import product_key

_MOST_MOVED_PCT = 50
"""If another setting moves more of the advised policy's doses than this, the note on that is a warning."""
_SUBJECTS = {
    r"\.hesitancy$": note("how many refuse the vaccine"),
    r"infections_per_case": note("the share of infections that are reported"),
    r"reporting_delay_days": note("the delay of reports"),
    r"^costs\.|\.price$": note("prices"),
    r"onward_share": note("how far an averted case averts others"),
    r"^campaigns": note("how campaigns go"),
    r"^travel": note("travel between regions"),
    r"^limits": note("the limits on shipments"),
    r"^(vaccine|drug|products)\b": note("what a dose does"),
    r"^(model|disease|estimation|burden)\b": note("the course of the disease"),
    r"^behaviour\b": note("how people behave"),
    "": note("some other inputs"),
}
"""What a setting is about, by the first pattern that its key matches. What a user can best know comes first."""
_NOTICEABLE_SHARE = 0.005
_NEARLY_EVERYONE = 0.9


def caveats(run: ReportedRun, *, uses_scenario: bool) -> Iterator[Note]:
    """Yield the notes on unfinished solves and, for a study of a scenario, those on its doses."""
    yield from _unfinished_notes(run)
    if uses_scenario:
        yield from _breach_notes(run)
        yield from _drug_notes(run)
        if "schedule" in run and "deterministic" in run and run.equations.is_campaign:
            yield from _kept_back_notes(run)
            yield from _late_second_dose_notes(run)


def _unfinished_notes(run: ReportedRun) -> Iterator[Note]:
    """Yield warnings of plans that stopped short of an optimum, and of solves that failed inside a run."""
    plans = run.manifest["plans"] | run.manifest.get("other_plans", {})
    for status, doubt in UNFINISHED.items():
        if names := [name for name, plan in plans.items() if plan["status"] == status]:
            yield warning("{plans} {doubt}.", plans=names, doubt=doubt)
    if failed := sum(run.manifest.get("failed_solves", {}).values()):
        yield warning(
            "{failed:,} solves failed in the replays, and the policy used the best plan that it had.", failed=failed
        )
    table = next((name for name in ("outcomes", "deterministic") if name in run), None)
    if table and "failed_solves" in run.manifest["tables"][table].get("columns", ()):
        counts = run[table].group_by("policy", maintain_order=True).agg(pl.sum("failed_solves"), runs=pl.len())
        for row in counts.filter(pl.col("failed_solves") > 0).to_dicts():
            yield warning(
                "{failed_solves:,} solves of {policy} failed in {runs:,} runs, and it used the best plan that it had.",
                **row,
            )


def doses_moved_notes(run: ReportedRun) -> Iterator[Note]:
    """Yield a note on the share of doses that other settings of the estimator would move, if any were tried."""
    if "doses_moved" in run:
        settings = {
            "direct protection alone": say("direct protection alone"),
            "all onward transmission": say("all onward transmission"),
            "half as many infections again per case": say("half as many infections again per case"),
        }
        rows, policy = run["doses_moved"].rows(), run.decision.examined if run.decision else run.examined
        shares = [
            say("{share:.1f}% with {setting}", share=share, setting=settings.get(name, name)) for name, share in rows
        ]
        found = note(
            "Under other reasonable settings, these shares of the doses of {policy} would go to another region or "
            "week: {shares}.",
            policy=policy,
            shares=shares,
        )
        is_advised = bool(run.decision and run.decision.policy == policy)
        yield replace(found, is_warning=is_advised and max(share for _, share in rows) > _MOST_MOVED_PCT)


def illustrative_notes(run: ReportedRun) -> Iterator[Note]:
    """Yield a warning that says which inputs are only plausible. Prices count only if money is judged."""
    keys = run["assumptions"].filter(origin=ILLUSTRATIVE)["key"]
    if not (run.objective in TOTAL_COSTS or "frontier" in run or "supply" in run):
        keys = keys.filter(~keys.str.contains(r"^costs\." if "campaigns" in run else r"^costs\.|\.price$"))
    found = {next(pattern for pattern in _SUBJECTS if re.search(pattern, key)) for key in keys}
    if found:
        yield warning(
            "some defaults are only illustrative: those for {subjects}. The report's last part lists every value with "
            "its source. Give your own in scenario.yaml.",
            subjects=listed([each for pattern, each in _SUBJECTS.items() if pattern in found], len(_SUBJECTS)),
        )


def _breach_notes(run: ReportedRun) -> Iterator[Note]:
    """Yield a warning for each policy in breaches.csv, with the limits that it breaks and its largest breach."""
    if "breaches" not in run:
        return
    for (policy,), rows in run["breaches"].group_by("policy", maintain_order=True):
        limits = {
            "the willing": say("the number of the willing"),
            "floor": say("the floor"),
            "ceiling": say("the ceiling"),
            "weekly change": say("the weekly change"),
        }
        kinds = [
            plural("{limit} once", "{limit} {count:,} times", len(own), limit=limits[str(limit)])
            for (limit,), own in rows.group_by("limit", maintain_order=True)
        ]
        worst = rows.sort((pl.col("doses") - pl.col("allowed")).abs(), descending=True).row(0, named=True)
        when = worst.get("date") or say("day {day:g}", day=worst["day"])
        yield warning(
            "{policy} breaks {limits}, so the comparison with policies that keep to the limits is not fair. The "
            "largest breach: it sends {region} {sent} {doses} from {when}, where the limit is {allowed}. breaches.csv "
            "lists them all.",
            policy=policy,
            limits=kinds,
            region=run.label(worst["region"]),
            sent=amount(worst["doses"]),
            doses=run.doses,
            when=say("{date} in the first simulated epidemic", date=when) if worst.get("run") == "replay" else when,
            allowed=amount(worst["allowed"]),
        )


def _drug_notes(run: ReportedRun) -> Iterator[Note]:
    """Yield a warning if a drug reaches each case about once or more, which no real health service achieves."""
    equations = run.equations
    for name, drug in run.scenario.drugs.items():
        key, effects = product_key(name), equations.layout.drugs[name]
        if drug.treats_once:
            if drug.found_share is None:
                yield warning(
                    "every case is taken to be found in time for {drug}. Set {key}.found_share to the share who "
                    "really are.",
                    drug=name,
                    key=key,
                )
            continue
        days_ill = run.equations.layout.history.days_per_infection
        doses_per_case = drug.pool_share_per_day * np.sum([days_ill[stage] for stage in effects.cures_to], axis=0)
        if np.average(doses_per_case, weights=equations.population) < 1:
            continue
        # A cure and the natural end of the illness are taken as competing exponential risks.
        cures = effects.by_strain[0] * doses_per_case
        yield warning(
            "every case is taken to be found at once, and to be given {drug} {often} until it works. While doses last, "
            "that cures {cured:.0%} of cases early, which can end an epidemic. Set {key}.found_share to the share of "
            "cases who are found in time, or {key}.pool_share_per_day to the share of the infectious who are really "
            "treated each day.",
            drug=say("the drug") if key == name else name,
            often=say("daily")
            if drug.pool_share_per_day == 1
            else say("{times:g} times a day", times=drug.pool_share_per_day),
            cured=np.average(cures / (1 + cures), weights=equations.population),
            key=key,
        )


def _kept_back_notes(run: ReportedRun) -> Iterator[Note]:
    """Yield a note if the examined policy or the baseline leaves doses unsent because few willing people are left."""
    equations, scenario = run.equations, run.scenario
    willing, supply = float(equations.willing.sum()), equations.supply
    supplied = (supply.all_doses(equations.decision_edges).sum(axis=0) + supply.stockpile)[equations.first_doses].sum()
    for policy in dict.fromkeys((run.examined, run.baseline)):
        rows = run["schedule"].filter(~pl.col("treatment").is_in(list(scenario.drugs)), policy=policy)
        first = float(rows.filter(pl.col("treatment").is_in(list(scenario.vaccines)))["doses"].sum())
        kept = supplied - rows.select(pl.sum_horizontal("doses", "^second_doses$").sum()).item()
        is_for_lack_of_takers = _NEARLY_EVERYONE * willing <= first <= willing * (1 + _NOTICEABLE_SHARE) + 1
        if len(rows) and kept > _NOTICEABLE_SHARE * supplied and is_for_lack_of_takers:
            yield note(
                "{kept} of the {supplied} doses are kept back under {policy}: it sends {sent} {doses}, and {willing} "
                "people are eligible and willing.",
                kept=amount(kept),
                supplied=amount(supplied),
                policy=policy,
                sent=amount(first),
                doses=say("first doses") if scenario.has_later_doses else run.doses,
                willing=amount(willing),
            )


def _late_second_dose_notes(run: ReportedRun) -> Iterator[Note]:
    """Say how many second doses the supply after the horizon must cover, as none are set aside for them."""
    scenario, rows = (
        run.scenario,
        run["schedule"].filter(policy=run.examined, treatment=next(iter(run.scenario.vaccines))),
    )
    if rows.is_empty() or "second_doses" not in rows.columns:
        return
    owed = sum(region.second_doses_owed for region in scenario.regions.values())
    due = owed + float(rows["doses"].sum())
    later = due - float(rows["second_doses"].sum())
    if later > _NOTICEABLE_SHARE * due + 1:
        yield note(
            "Under {policy}, {owed} second doses are still owed after the {days:g} days planned. None are set aside "
            "for them, so later supply must cover them.",
            policy=run.examined,
            owed=amount(later),
            days=scenario.horizon_days,
        )
