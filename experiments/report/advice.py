"""The opening of a report that recommends a policy: what to do, what it saves, how sure that is, and who loses."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import polars as pl

from doseplan.experiments.analysis.statistics import percent
from doseplan.experiments.report.content import (
    Report,
    Subject,
    about,
    change,
    change_span,
    less_or_more,
    listed,
    pct,
    words,
)
from doseplan.experiments.report.policy_words import explained, meaning, what_it_does
from doseplan.experiments.report.recommendation import why_the_baseline
from doseplan.experiments.report.this_week import forecast_error_factor
from doseplan.experiments.store.stored_run import StoredRun
from doseplan.scenario.burden import TOTAL_COSTS

_SMALL_GAIN_PCT = 1.0
_LEAST_LOSS_PCT = 0.1
"""By the equations, a region or a group counts as worse off if it loses more than this."""
_MOST_NAMED = 3
_NOT_BEHAVIOURS = ("chance", "interaction", "sampling_error")


def with_advice(report: Report, results: StoredRun, subject: Subject) -> Report:
    """Return the report with its recommendation in plain words. The run must have the table `recommendation`."""
    table, baseline = results["recommendation"], subject.baseline
    others = table.filter(pl.col("policy") != baseline).sort("score_pct", "forecast_gain_pct", descending=True)
    if others.is_empty():
        return report
    chosen = table["policy"][0]
    rival = _Rival(results, subject, others["policy"][0] if chosen == baseline else chosen)
    if chosen == baseline:
        action = f"Keep to {baseline}, {meaning(baseline, subject)}."
        reasons = {
            "Why": f"The best alternative is {explained(rival.name, subject)}. {rival.outcome()} "
            f"{why_the_baseline(results, subject)}{_beside(results, subject, rival.name)}",
            "What it saves": "".join(_against_no_doses(results, subject)),
            "How sure": " ".join(rival.certainty()),
            "Who is worse off": rival.losers(of_baseline=True),
            "What would change this": " ".join(rival.what_would_favour_it()),
        }
    else:
        action = f"Use {chosen}, {meaning(chosen, subject)}."
        reasons = {
            "What it does": what_it_does(results, subject, chosen),
            "What it saves": rival.outcome() + _beside(results, subject, chosen),
            "How sure": " ".join(rival.certainty()),
            "Who is worse off": rival.losers(of_baseline=False),
            "What would change this": " ".join(rival.what_would_undo_it()),
        }
    own = [(label, text) for label, text in reasons.items() if text]
    return replace(report, action=action, reasons=[*own, *report.reasons])


def _beside(results: StoredRun, subject: Subject, named: str) -> str:
    """Return a sentence on the policy in focus, if the advice is about another. A reader wants to know how it did."""
    rows = results["recommendation"].rows_by_key("policy", named=True, unique=True)
    if subject.focus == named or (gain := rows.get(subject.focus, {}).get("forecast_gain_pct")) is None:
        return ""
    found = less_or_more(gain, subject.objective)
    own, other = (rows[name]["past_gain_pct"] or 0 for name in (subject.focus, named))
    but = ", with a weaker record on your past" if gain > 0 and rows[named]["recommended"] and own < other else ""
    return f" For comparison, {explained(subject.focus, subject)} has {found} than {subject.baseline}{but}."


def _rows_of(results: StoredRun, table: str, **values: Any) -> pl.DataFrame:
    """Return the matching rows of a table, and none if the run lacks the table."""
    return results[table].filter(**values) if table in results else pl.DataFrame()


def _by_equations(results: StoredRun, policy: str, axis: str = "region") -> pl.DataFrame:
    """Return a policy's metrics by region or by group. A candidate that is only weighed has them by region alone."""
    rows = _rows_of(results, f"deterministic_{axis}s", policy=policy)
    return rows if len(rows) or axis == "group" else _rows_of(results, "all_regions", policy=policy)


def _people_metrics(subject: Subject) -> list[str]:
    """Return the metrics in which a saving is stated. Cases stand in for infections, which say much the same."""
    own = [] if subject.objective in TOTAL_COSTS else [subject.objective]
    return list(dict.fromkeys([*own, *([] if "infections" in own else ["cases"]), "deaths"]))


def _behaviour(name: str) -> str:
    return {"dispersion": "superspreading", "unreported": "under-reporting"}.get(name, words(name))


def _fewer(gain: float, metric: str) -> str:
    return f"{about(abs(gain))} {'fewer' if gain >= 0 else 'more'} {words(metric)}"


def _against_no_doses(results: StoredRun, subject: Subject) -> Iterator[str]:
    """Yield what the baseline saves over giving no doses, if that was run."""
    name = next((name for name, kind in subject.kinds.items() if kind == "none" and name != subject.baseline), None)
    if name and len(untreated := _by_equations(results, name)):
        own = _by_equations(results, subject.baseline)
        gains = {each: float((untreated[each] - own[each]).sum()) for each in _people_metrics(subject)}
        if found := listed([_fewer(gain, metric) for metric, gain in gains.items() if gain]):
            yield f"By the equations, it leaves about {found} than giving no doses."


class _Rival:
    """The evidence on the one policy that the advice weighs against the baseline."""

    def __init__(self, results: StoredRun, subject: Subject, name: str) -> None:
        self._results, self._subject, self.name = results, subject, name
        self._standing = results["recommendation"].row(by_predicate=pl.col("policy") == name, named=True)
        compared = _rows_of(results, "comparison", policy=name).to_dicts()
        self._replayed = {row["metric"]: row for row in compared if row["verdict"]}
        """The rows of the comparison by metric, if the policy was replayed."""
        self._headline = self._replayed.get(subject.objective)
        records = (_rows_of(results, table, policy=name) for table in ("backtest", "records", "record"))
        self._record = next((rows for rows in records if len(rows)), None)

    def _gains(self) -> dict[str, float]:
        """Return the gain in people and in the objective: in the replay, or by the equations, or at past dates."""
        subject, results = self._subject, self._results
        metrics = dict.fromkeys([*_people_metrics(subject), subject.objective])
        if self._replayed:
            return {metric: self._replayed[metric]["gain"] for metric in metrics}
        if len(own := _by_equations(results, self.name)):
            other = _by_equations(results, subject.baseline)
            return {metric: float((other[metric] - own[metric]).sum()) for metric in metrics}
        if "backtest" in results and self._record is not None:
            return {subject.objective: float(self._record["realised_gain"].to_numpy().mean())}
        return {}

    @property
    def _gain_pct(self) -> float:
        gain_pct = self._standing["forecast_gain_pct"]
        return float((self._standing["past_gain_pct"] if gain_pct is None else gain_pct) or 0.0)

    def outcome(self) -> str:
        """Return a sentence or two on what the policy saves, or loses, against the baseline."""
        subject, gains = self._subject, self._gains()
        if not any(gains.values()):
            return f"It has {less_or_more(self._gain_pct, subject.objective)} than {subject.baseline}."
        people = [_fewer(gain, metric) for metric, gain in gains.items() if gain and metric not in TOTAL_COSTS]
        when = (
            "At an average past date it left"
            if "backtest" in self._results
            else "On average it leaves"
            if self._replayed
            else "It leaves"
        )
        days = f"in {subject.scenario.horizon_days:.0f} days"
        first = f"{when} about {listed(people)} than {subject.baseline}, {days}. " if people else ""
        money = (
            f", or {subject.money(abs(gains[subject.objective]), about)}" if subject.objective in TOTAL_COSTS else ""
        )
        total = 100 * gains[subject.objective] / self._gain_pct if self._gain_pct else 0
        out_of = f", out of about {about(total)}" if total and not money and "backtest" not in self._results else ""
        return f"{first}That is {less_or_more(self._gain_pct, subject.objective)}{money or out_of}."

    def certainty(self) -> Iterator[str]:
        """Yield sentences on how the policy did in the replay, and on the folder's own past."""
        subject, row = self._subject, self._headline
        if row:
            wins, runs = round(row["win_share"] * row["replicates"]), row["replicates"]
            active = [_behaviour(name) for name in subject.behaviour.active()]
            named = listed(active) if len(active) <= _MOST_NAMED else "the assumed behaviour"
            people = f"with {named}" if active else "in which everyone does as planned"
            yield f"{self.name} did better in {wins:,} of {runs:,} simulated epidemics {people}."
            if row["ci_low"] is not None:
                interval = change_span(row["ci_low"], row["ci_high"], subject.objective)
                yield (
                    f"Its mean effect is {interval} {words(subject.objective)} (95% interval), if the assumptions hold."
                )
        elif "backtest" not in self._results:
            yield "These figures are by the equations, in which everyone does as planned."
        if self._record is not None:
            gains = self._record["realised_gain_pct"].fill_null(0).to_numpy()
            mean, worst = less_or_more(gains.mean(), subject.objective), change(gains.min(), subject.objective)
            yield (
                f"Tried at {len(gains)} past dates in your data, up to {self._record['start'][-1]}, it did "
                f"better at {(gains > 0).sum()}, with {mean} on "
                f"average and {worst} at worst."
                if len(gains) > 1
                else f"Tried at one past date in your data, it had {mean}."
            )
            if "record" in self._results:
                factor = forecast_error_factor(self._results)
                yield f"At those dates, a region's forecast was typically off by a factor of {factor:.1f}."
        elif "country" in self._results.manifest:
            yield "It has not been tried on your own past data, so this rests on the forecast alone."

    def losers(self, *, of_baseline: bool) -> str:
        """Return a sentence on the regions and groups that do worse under the policy, or else under the baseline."""
        subject = self._subject
        metric = "cases" if subject.objective in TOTAL_COSTS else subject.objective
        sizes = {"region": len(subject.scenario.regions), "group": len(subject.scenario.groups)}
        found = {axis: self._losses(axis, metric, -1 if of_baseline else 1) for axis, size in sizes.items() if size > 1}
        known = {axis: losses for axis, losses in found.items() if losses is not None}
        if not known:
            return "A backtest does not score regions apart; study=stress does." if found else ""
        other, sentences = self.name if of_baseline else subject.baseline, []
        for axis, losses in known.items():
            named = [(subject.label(name) if axis == "region" else name, about(loss)) for name, loss in losses]
            if len(named) == 1:
                ((name, loss),) = named
                sentences.append(f"The {axis} {name} has about {loss} more {words(metric)} than under {other}.")
            elif named:
                most = listed([f"{name} (about {loss} more)" for name, loss in named[:_MOST_NAMED]])
                sentences.append(
                    f"{len(named)} of the {sizes[axis]} {axis}s have more {words(metric)} than under {other}"
                    f"{', led by' if len(named) > _MOST_NAMED else ':'} {most}."
                )
        nobody = f"No {' or '.join(known)} is shown to have more {words(metric)} than under {other}."
        return " ".join(sentences) or nobody

    def _losses(self, axis: str, metric: str, sign: int) -> list[tuple[str, float]] | None:
        """Return each region or group that loses, with its loss, from the largest. With `sign` -1, those that gain."""
        if len(rows := _rows_of(self._results, f"{axis}s", policy=self.name, metric=metric)):
            is_clear = (pl.col("gain_ci_low") * pl.col("gain_ci_high") > 0).fill_null(True)
            losses = rows.filter(is_clear).select(axis, loss=-sign * pl.col("gain")).rows()
        elif len(own := _by_equations(self._results, self.name, axis)):
            other = _by_equations(self._results, self._subject.baseline, axis)
            losses = [
                (name, sign * (value - usual))
                for name, value, usual in zip(own[axis], own[metric], other[metric], strict=True)
                if not abs(percent(value - usual, usual)) <= _LEAST_LOSS_PCT
            ]
        else:
            return None
        return sorted((each for each in losses if each[1] > 0), key=lambda each: -each[1])

    def _costliest_behaviour(self) -> str | None:
        """Return the setting of the behaviour that takes most from the gain, if the gap was split for this policy."""
        if self.name != self._subject.focus or "gap" not in self._results:
            return None
        losses = self._results["gap"].filter(~pl.col("source").is_in(_NOT_BEHAVIOURS), pl.col("ci_high") < 0)
        return _behaviour(losses.sort("change_pct")["source"][0]) if len(losses) else None

    def what_would_undo_it(self) -> Iterator[str]:
        """Yield sentences on what would make the baseline the better choice."""
        subject, results = self._subject, self._results
        if self._gain_pct < _SMALL_GAIN_PCT:
            yield f"The gain is small, so keep to {subject.baseline} if a change would cost much effort or trust."
        if self._headline and (expected := self._headline["deterministic_gain_pct"] or 0) < 0:
            cause = "errors in the forecast" if subject.scenario.drift else "chance and behaviour"
            without = less_or_more(expected, subject.objective)
            yield f"It gains by coping better with {cause}. If there were none, it would have {without}."
        elif behaviour := self._costliest_behaviour():
            yield f"Of the behaviours, '{behaviour}' wears it down most, and study=breakeven finds how much erases it."
        elif not self._replayed:
            yield f"People may not do as planned; study=stress policies=[{self.name}] tests that."
        elif "country" not in results.manifest:
            yield "Inputs that are wrong could erase the gain, and study=breakeven finds how wrong they must be."
        if self._record is not None and "backtest" not in results and not self._replayed:
            proven = results["recommendation"].filter(
                pl.col("past_gain_pct") > self._standing["past_gain_pct"], pl.col("forecast_gain_pct") <= 0
            )
            if len(proven):
                yield (
                    f"{proven['policy'][0]} has a better record, but gains nothing on this forecast. study=stress "
                    "allows for errors in the forecast, and may recommend it."
                )
        if "country" in results.manifest:
            yield "Late or wrong reports could erase the gain, and new ones move the advice, so run this each week."

    def what_would_favour_it(self) -> Iterator[str]:
        """Yield sentences on what would make the policy the better choice."""
        row, is_folder = self._headline, "country" in self._results.manifest
        if row and row["verdict"] == "unresolved" and row["gain"] > 0 and row["replicates_needed"]:
            yield f"About {row['replicates_needed']:,} replicates would show whether the gain of {self.name} is real."
        elif row and row["gain"] <= 0 < (row["deterministic_gain_pct"] or 0):
            expected = less_or_more(row["deterministic_gain_pct"], self._subject.objective)
            behaviour = self._costliest_behaviour()
            cause = f" The behaviour that costs it most is '{behaviour}'." if behaviour else ""
            yield f"If everyone did as planned, {self.name} would have {expected}.{cause}"
        elif 0 < self._gain_pct <= self._subject.setup["negligible_pct"]:
            yield f"You set gains under {pct(self._subject.setup['negligible_pct'])} to count as negligible."
        elif not is_folder:
            yield "Other inputs could favour another policy, and study=robustness tries them."
        if is_folder and self._record is None:
            reason = self._results.manifest["country"].get("no_record")
            yield "A record on your own past could show that the gain holds." + f" There is none, as {reason}." * bool(
                reason
            )
        elif is_folder:
            yield "New reports may show a gain that lasts, so run this again each week."
