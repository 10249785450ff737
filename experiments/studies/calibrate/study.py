"""study=calibrate: fit chosen numbers of a scenario to reported cases or deaths."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

import numpy as np
import polars as pl
import yaml
from numpy.typing import NDArray
from pydantic import Field, field_validator

from doseplan.abm.replay import Replay
from doseplan.control.rules import RULES
from doseplan.errors import InputError, suggest
from doseplan.experiments.analysis.tables import frame, grid
from doseplan.experiments.run.context import StudyContext
from doseplan.experiments.run.experiment import Experiment
from doseplan.experiments.run.study import Study
from doseplan.experiments.store.files import write_bytes
from doseplan.experiments.store.manifest import record_inputs
from doseplan.experiments.studies.calibrate.fitting import Problem, Range, daily_counts, fit, trailing_mean
from doseplan.experiments.studies.calibrate.noise import Reports
from doseplan.experiments.studies.calibrate.observed import Observed, read_counts
from doseplan.experiments.studies.calibrate.posterior import Evidence, posterior
from doseplan.inference.cleaning import screened
from doseplan.inputs.tables.options import TableOptions
from doseplan.model.equations import Scenario
from doseplan.model.reproduction import reproduction_number
from doseplan.presets import override
from doseplan.scenario.schema import Count, Floats, Share, Whole
from doseplan.simulate.policy import Policy

REPORTED_SHARE = "reported_share"
_FIXED = ("horizon_days", "horizon", "decision_days", "format")
_POOR_FIT = 0.25
"""A fit is not to be used if its root mean square error is above this share of the mean daily count."""


class Calibrate(Study, TableOptions):
    """The settings of a calibration, which docs/how-to/calibrate.md explains. It also takes those of any table."""

    main_table = "calibration"

    series: Literal["cases", "deaths"] = "deaths"
    end: str | None = None
    parameters: dict[str, Range] = Field(default_factory=dict)
    reported_share: Share = 1.0
    reporting_delay_days: Whole = Field(default=0, le=60)
    policy: str = "none"
    smoothing_days: Count = 7
    draws: Count = Field(default=2000, le=1_000_000)
    samples: Count = Field(default=1000, ge=100, le=100_000)
    chance_replicates: Whole = Field(default=200, le=10_000)

    @field_validator("parameters", mode="before")
    @classmethod
    def _with_dotted_keys(cls, value: Any) -> Any:
        return _ranges(value, "") if isinstance(value, Mapping) else value

    @field_validator("end", mode="before")
    @classmethod
    def _as_text(cls, value: Any) -> Any:
        return value if value is None else str(value)

    def check(self, experiment: Experiment) -> None:
        if not self.parameters:
            raise InputError("study.parameters: name what to fit, as in +study.parameters.disease.r0=[1,4]")
        misfit = self._misfit(experiment)
        if (days := np.isfinite(misfit.target).any(axis=1).sum()) <= len(self.parameters):
            raise InputError(
                f"{self.file}: {days} days with a {self.smoothing_days}-day mean are too few for "
                f"{len(self.parameters)} parameters; a mean needs a count on each of its days"
            )
        if not np.nanmax(misfit.target) > 0:
            raise InputError(f"{self.file}: holds no new {self.series} to fit")
        if self.chance_replicates:
            try:
                Replay(misfit.scenario, engine="counts")
            except InputError as error:
                raise InputError(f"{error}; or set study.chance_replicates=0, to replay nothing") from None
        for name, each in self.parameters.items():
            if name in _FIXED:
                raise InputError(f"study.parameters.{name}: cannot be fitted")
            for value in (each.low, each.high):
                try:
                    misfit.scenario_at({name: value})
                except InputError as error:
                    raise InputError(f"study.parameters.{name}: {error}") from None

    def compute(self, context: StudyContext) -> None:
        misfit, folder = self._misfit(context.experiment), context.folder
        # The variance of a Poisson count is its mean, so no fit can be expected to leave less than this.
        counting_noise = float(np.nanmean(misfit.target))
        daily, linked_days = misfit.observed.daily, max(self.smoothing_days, misfit.observed.period_days)
        found = fit(context, Problem(self.parameters, misfit), self.draws, counting_noise, linked_days)
        record_inputs(folder.manifest, [misfit.observed.account])
        evidence = misfit.evidence(found.values, context.experiment.setup.seed)
        drawn = posterior(context, self.parameters, evidence, found.ends, self.samples)
        folder.write_table("calibration", _with_quantiles(frame(found.rows), drawn.values))
        samples = pl.DataFrame(drawn.values, list(self.parameters), orient="row").drop(REPORTED_SHARE, strict=False)
        if samples.width:
            folder.write_table("samples", samples)
        regions = list(misfit.scenario.regions) if daily.shape[1] == len(misfit.scenario.regions) else ["all"]
        curves = {"observed": daily, "observed_mean": misfit.target, "fitted_mean": misfit.model(found.values)}
        table = grid(day=np.arange(len(daily), dtype=float), region=regions)
        table = table.with_columns(pl.Series(name, each.ravel()) for name, each in curves.items())
        folder.write_table("fit", table.fill_nan(None))
        values = {name: value for name, value in found.values.items() if name != REPORTED_SHARE}
        fitted = override(context.experiment.scenario, values)
        quality = {"rmse": found.error, "best_draw_rmse": found.best_draw_error, "mean_observed": counting_noise}
        left_out = int((np.isnan(misfit.believed) & np.isfinite(daily))[self.reporting_delay_days :].sum())
        quality["r0"] = reproduction_number(fitted)
        quality |= {"counts_left_out": left_out, "effective_draws": drawn.effective_draws}
        folder.write_table("fit_quality", frame([quality]))
        use = "fit" if all(row["identified"] for row in found.rows) else "refit"
        folder.write_answer(use="none" if found.error > _POOR_FIT * counting_noise else use)
        data = fitted.model_dump(mode="json", exclude_defaults=True)
        write_bytes(folder.path / "scenario.yaml", [yaml.safe_dump(data, sort_keys=False, allow_unicode=True).encode()])

    def _misfit(self, experiment: Experiment) -> "_Misfit":
        """Read the data, and return the function from the parameters' values to the residuals."""
        if self.file is None:
            raise InputError("study.file: is missing; give a table with date and cases or deaths")
        own = {name: policy for name, policy in experiment.policies.items() if not isinstance(policy, str)}
        if (policy := (RULES | own).get(self.policy)) is None:
            raise InputError(f"study.policy: must be a rule or one of your own; {suggest(self.policy, RULES | own)}")
        observed = read_counts(self.input_files()[0], experiment.scenario, self.series, self, self.end)
        scenario = override(experiment.scenario, {"horizon_days": len(observed.daily)})
        believed = screened(observed.daily, self.missing == "zero").counts
        # The first reports are of what happened before day 0, which the model does not know.
        believed[: self.reporting_delay_days] = np.nan
        return _Misfit(scenario, policy, self, observed, believed)


@dataclass(frozen=True)
class _Misfit:
    """The residuals of the model against the data, as a function of the parameters' values.

    `believed` is the data without failed reports, with shape (day, region), or (day, 1) for national data.
    """

    scenario: Scenario
    policy: Policy
    study: Calibrate
    observed: Observed
    believed: Floats

    @cached_property
    def target(self) -> Floats:
        """The trailing mean of the data. The model is smoothed in the same way, so that its lag is no bias."""
        return trailing_mean(self.believed, self.study.smoothing_days)

    @cached_property
    def _is_count(self) -> NDArray[np.bool_]:
        """Whether each report is believed, and is no downward revision."""
        return self.observed.by_report(self.believed) >= 0

    @property
    def reports(self) -> Reports:
        """The reports as they came, with no smoothing."""
        ones, by_report = np.ones(self.believed.shape), self.observed.by_report
        regions = (by_report(ones * np.arange(self.believed.shape[1])) / by_report(ones)).round().astype(int)
        return Reports(by_report(self.believed)[self._is_count], regions[self._is_count])

    def scenario_at(self, values: Mapping[str, float]) -> Scenario:
        if not 0 <= values.get(REPORTED_SHARE, 1) <= 1:
            raise InputError("must be a share from 0 to 1")
        return override(self.scenario, {name: value for name, value in values.items() if name != REPORTED_SHARE})

    def model(self, values: Mapping[str, float]) -> Floats:
        """Return the model's counts a day, reported and smoothed as the data are, with the shape of `target`."""
        return trailing_mean(self.observed.as_reported(self._daily(values)), self.study.smoothing_days)

    def expected(self, values: Mapping[str, float]) -> Floats:
        """Return the model's count for each of the `reports`."""
        return self.observed.by_report(self._daily(values))[self._is_count]

    def evidence(self, best: Mapping[str, float], seed: int) -> Evidence:
        """Return what the posterior needs, with replays of the `best` fit that show how far chance moves reports."""
        replayed = np.zeros((self.study.chance_replicates, self._is_count.sum()))
        if len(replayed):
            replay = Replay(self.scenario_at(best), engine="counts", seed=seed)
            for row, course in zip(replayed, replay.run_many(self.policy, range(len(replayed))), strict=True):
                counts = course.new_cases if self.study.series == "cases" else np.diff(course.people[:, -1], axis=0)
                assert counts is not None
                row[:] = self.observed.by_report(self._reported(course.strata.by_region(counts), best))[self._is_count]
        return Evidence(self.reports, self.expected, replayed, best.get(REPORTED_SHARE, self.study.reported_share))

    def _daily(self, values: Mapping[str, float]) -> Floats:
        return self._reported(daily_counts(self.scenario_at(values), self.study.series, self.policy), values)

    def _reported(self, counts: Floats, values: Mapping[str, float]) -> Floats:
        """Return the part of the counts, with shape (day, region), that is reported on each day."""
        counts = np.roll(counts, self.study.reporting_delay_days, axis=0)
        counts = counts if counts.shape == self.believed.shape else counts.sum(axis=1, keepdims=True)
        return counts * values.get(REPORTED_SHARE, self.study.reported_share)

    def __call__(self, values: Mapping[str, float]) -> Floats:
        residuals: Floats = (self.model(values) - self.target)[np.isfinite(self.target)]
        return residuals


def _with_quantiles(table: pl.DataFrame, draws: Floats) -> pl.DataFrame:
    """Return the table of parameters with the quantiles of their draws, which have shape (draw, parameter).

    The 95% interval is stretched to hold the least-squares value, which weighs the reports differently.
    """
    low, p05, median, p95, high = map(pl.Series, np.quantile(draws, [0.025, 0.05, 0.5, 0.95, 0.975], axis=0))
    ends = {"ci_low": pl.min_horizontal("value", low), "ci_high": pl.max_horizontal("value", high)}
    return table.with_columns(**ends, median=median, p05=p05, p95=p95)


def _ranges(nested: Mapping[str, Any], prefix: str) -> dict[str, Any]:
    """Return nested settings by dotted key, stopping at the list or the mapping that gives each range."""
    found: dict[str, Any] = {}
    for key, value in nested.items():
        items = value.values() if isinstance(value, Mapping) else ()
        if items and all(isinstance(item, Mapping | list | tuple) for item in items):
            found |= _ranges(value, f"{prefix}{key}.")
        else:
            found[f"{prefix}{key}"] = value
    return found
