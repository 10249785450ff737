"""The words for health and money, in a report on value for money."""

from collections.abc import Iterator

from doseplan.experiments.analysis.money import effect_of, stated_willingness, threshold_of
from doseplan.experiments.report.reported_run import ReportedRun
from doseplan.experiments.report.wording import words
from doseplan.experiments.store.stored_run import StoredRun
from doseplan.messages import Note, note, say
from doseplan.scenario.burden import NET_COST

_DISCOUNTED = ("dalys", "qalys", "life_years")


def valuation_of(run: StoredRun) -> tuple[str, float | None]:
    """Return the metric of health lost in a run on value for money, and the willingness to pay that it is for."""
    study = run.manifest["experiment"]["study"]
    effect, given = effect_of(run.scenario, study["effect"]), study["willingness_to_pay"]
    if "economics" in run:
        return effect, threshold_of(run.scenario, effect, run["economics"]["willingness_to_pay"].unique().to_list())
    return effect, stated_willingness(run.scenario, effect) if given is None else given


class Valuation(ReportedRun):
    """A run, as a report on value for money reads it.

    Attributes:
        effect: The metric of health lost.
        threshold: The willingness to pay for one unit of it that the report is written for, if there is one.
        fields: Also the words for one `unit` of the effect, for several `units`, and for the `currency`.
    """

    def __init__(self, stored: StoredRun) -> None:
        super().__init__(stored)
        effect, self.threshold = valuation_of(self)
        self.effect = effect
        one = {
            "dalys": say("DALY"),
            "qalys": say("lost QALY"),
            "life_years": say("lost life year"),
            "infections": say("infection"),
            "cases": say("case"),
            "deaths": say("death"),
            "admissions": say("admission"),
            "infectious_days": say("infectious day"),
        }
        units = {"qalys": say("lost QALYs"), "life_years": say("lost life years")}.get(effect, words(effect))
        unit = one.get(effect, say("unit of {units}", units=units))
        self.fields |= {"unit": unit, "units": units, "currency": self.money(0, lambda _: "").strip()}

    def per_unit(self, value: float) -> str:
        """Return a price for health, such as "USD 500 per DALY averted"."""
        return say("{money} per {unit} averted", money=self.money(value), **self.fields)

    def counting_notes(self) -> Iterator[Note]:
        """Yield what a reader must know of how health and money are counted."""
        costs = self.scenario.costs
        health = costs.health_discount_per_year if self.effect in _DISCOUNTED else 0
        rates = {"money": 100 * costs.discount_per_year, "health": 100 * health}
        yield note("Spending is what is paid for doses, their delivery and care, over {days:g} days.", **self.fields)
        yield note("Money is discounted at {money:g}% a year, and {units} at {health:g}%.", **rates, **self.fields)
        if costs.workability_weight:
            yield note("Nobody pays the charge of costs.workability_weight, so it is not counted as spending.")
        if costs.value_of_life or costs.per_infectious_day:
            yield note("costs.value_of_life and costs.per_infectious_day value health, so they are not spending.")
        weighted = self.equations.structure.weighted
        if self.effect == "qalys" and [counts for measure, counts in weighted if measure == "qalys"] == ["deaths"]:
            yield note("QALYs count deaths alone here. To count illness, give it a utility_loss in scenario.burden.")

    def is_planned_for_value(self) -> bool:
        """Return whether plans minimise the effect, or maximise its net benefit."""
        paid = self.equations.structure.paid_effect
        return self.objective == self.effect or (self.objective == NET_COST and paid == self.effect)
