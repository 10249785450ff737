"""Estimates the drift of transmission from how wrong the same forecast would have been at earlier dates."""

from dataclasses import dataclass

import numpy as np

from doseplan.inference.forecast import regional_signals, weekly_growth
from doseplan.inference.generations import Generations
from doseplan.inference.trend import Trend, days_needed, trend_of
from doseplan.scenario.calendar import WEEK_DAYS
from doseplan.scenario.drift import Drift, fading, summed_variance
from doseplan.scenario.estimation import Estimation
from doseplan.scenario.schema import Floats

_TYPICAL_REGIONAL, _TYPICAL_NATIONAL = (0.07, 0.4), (0.05, 0.1)
"""The sd and the pull for a folder with too little history, at a generation time of a week.

They are about what the US states give for the autumn of 2020.
"""
_TYPICAL_SHARED = {"growth": 1.0, "levelling": 0.6}
"""The typical error of each regional signal, as a multiple of the signal itself."""
_MOST_REGIONAL_SD, _MOST_NATIONAL_SD = 0.25, 0.1
"""The largest weekly steps. Larger errors come from clusters and from late reports, and not from transmission. As steps
in its logarithm they would raise its mean, and so give epidemics many times as large as any that was seen."""
_MOST_FORECASTS, _MOST_WEEKS, _LEAST_WEEKS = 26, 13, 6
_PULLS = np.linspace(0.1, 1, 19)


@dataclass(frozen=True)
class PastForecast:
    """A forecast from an earlier date: its trend, and log(reported / forecast) with shape (week ahead, region)."""

    trend: Trend
    errors: Floats


class ForecastErrors:
    """The errors of a forecast for each past week, each made only from the reports known by then.

    Args:
        counts: The screened reports, with shape (day, region).
        earlier: The total before them, with shape (region,).
        susceptible: A share with shape (day, region). Its fall slows a forecast's growth, as it would in the equations.
        people: The people, with shape (region,).
        delay_days: The days from a case to its report.
    """

    def __init__(
        self,
        counts: Floats,
        earlier: Floats,
        susceptible: Floats,
        people: Floats,
        delay_days: int,
        generations: Generations,
        estimation: Estimation,
    ) -> None:
        self._people, self._estimation, self._generation_days = people, estimation, generations.generation_days
        self.past: list[PastForecast] = []
        """The forecasts, the latest first. There are none unless some reach far enough ahead to fit a drift."""
        delay_days = max(delay_days, 0)
        origins = range(len(counts) - delay_days - 2 * WEEK_DAYS, days_needed(estimation) - 1, -WEEK_DAYS)
        for known in origins[:_MOST_FORECASTS]:
            trend, first = (
                trend_of(counts[:known], earlier, people, estimation).after(delay_days - 0.5),
                known - 1 + delay_days,
            )
            weeks = min((len(counts) - first) // WEEK_DAYS, _MOST_WEEKS)
            growth, days = weekly_growth(trend, people, estimation, weeks), slice(first, first + weeks * WEEK_DAYS)
            # Near R = 1, a change in log R changes the growth per day by that over the generation time.
            depletion = np.log(susceptible[days] / susceptible[first]) / self._generation_days
            daily = np.repeat(generations.possible(growth), WEEK_DAYS, axis=0) + depletion
            expected = trend.cases_per_day * np.exp(daily.cumsum(axis=0) - daily / 2)
            forecast, real = (
                np.where(np.isnan(counts[days]), 0, each).reshape(weeks, WEEK_DAYS, -1).sum(axis=1) + 1
                for each in (expected, counts[days])
            )
            self.past.append(PastForecast(trend, np.log(real / forecast)))
        if max((len(each.errors) for each in self.past), default=0) < _LEAST_WEEKS:
            self.past = []

    def drift(self) -> Drift:
        """Return the weekly steps that best explain the past errors, or typical ones if there are no past forecasts.

        The fit is to the running sum of the errors in log transmission. A single week's error is mostly reporting
        noise, which cancels in the sum, and it is the sum that changes the cases that a plan meets. The national error
        is sized by its median, since a single unforeseen wave would otherwise rule it for half a year.
        """
        if not self.past:
            return typical_drift(self._generation_days)
        squares = np.full((2, len(self.past), max(len(each.errors) for each in self.past)), np.nan)
        for row, each in enumerate(self.past):
            # An error in log cases sums the daily errors in growth. This turns it into a sum of weekly errors in log R.
            summed = each.errors * self._generation_days / WEEK_DAYS
            national = np.average(summed, 1, self._people)
            regional = np.average((summed - national[:, None]) ** 2, 1, self._people)
            squares[:, row, : len(summed)] = regional, national**2
        count = np.isfinite(squares[0]).sum(axis=0).astype(float)
        regional_sd, regional_pull = _fit(np.sqrt(np.nanmean(squares[0], axis=0)), count)
        national_sd, national_pull = _fit(np.sqrt(np.nanmedian(squares[1], axis=0)), count)
        return Drift(
            regional_sd=min(regional_sd, _MOST_REGIONAL_SD),
            national_sd=min(national_sd, _MOST_NATIONAL_SD),
            regional_pull=regional_pull,
            national_pull=national_pull,
        )

    def shared(self, now: Trend) -> dict[str, tuple[Floats, float | None]]:
        """Return, for each regional signal, the error that it may have in all regions at once.

        Each is a pair, of `SharedError.sd` with shape (region,) and `fade_days`. A signal may prove stronger, weaker or
        reversed. Each past forecast's errors are regressed on its signal, and the root mean square of the coefficients,
        blended with a typical value, scales the signal that holds `now`.
        """
        people, found = self._people, {}

        def centred(values: Floats) -> Floats:
            return values - float(np.average(values, weights=people))

        for name, (size, days) in regional_signals(now, people, self._estimation).items():
            explained = signalled = 0.0
            for each in self.past:
                weekly = WEEK_DAYS * centred(regional_signals(each.trend, people, self._estimation)[name][0])
                weekly = weekly * fading(days, len(each.errors))
                signal = weekly.cumsum(axis=0) - weekly / 2
                if square := float((signal**2 @ people).sum()):
                    explained += float((signal * each.errors @ people).sum()) ** 2 / square
                    signalled += square
            # Overlapping forecasts share their errors, so the typical value weighs as much as a whole horizon of them.
            squares = [explained / (signalled or 1), _TYPICAL_SHARED[name] ** 2]
            multiple = np.sqrt(np.average(squares, weights=[len(self.past), _MOST_WEEKS]))
            # The weekly steps are fitted to the same errors, so only half of the variance is put down to the signal.
            multiple /= np.sqrt(2) if self.past else 1
            found[name] = multiple * centred(size) * self._generation_days, days
        return found


def typical_drift(generation_days: Floats) -> Drift:
    """Return the drift for a folder with too little history. Its errors in growth are the same for every disease."""
    weeks = float(generation_days.mean()) / WEEK_DAYS
    (regional_sd, regional_pull), (national_sd, national_pull) = _TYPICAL_REGIONAL, _TYPICAL_NATIONAL
    return Drift(
        regional_sd=round(regional_sd * weeks, 4),
        national_sd=round(national_sd * weeks, 4),
        regional_pull=regional_pull,
        national_pull=national_pull,
    )


def _fit(spread: Floats, weight: Floats) -> tuple[float, float]:
    """Return the drift's `sd` and `pull` whose running sum best matches `spread`, by weighted least squares.

    `spread` is the root mean square of the summed errors, with shape (week ahead,). For each pull on a grid, the best
    sd has a closed form.
    """
    shapes = np.sqrt([summed_variance(pull, len(spread)) for pull in _PULLS])
    sizes = shapes @ (weight * spread) / (shapes**2 @ weight)
    best = int(np.argmin((sizes[:, None] * shapes - spread) ** 2 @ weight))
    return round(float(sizes[best]), 4), round(float(_PULLS[best]), 2)
