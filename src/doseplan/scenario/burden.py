"""What an outcome costs, in health and in money. docs/how-to/value-for-money.md explains each field."""

from typing import Self

from pydantic import model_validator

from doseplan.scenario.schema import Amount, Amounts, Settings, Share, Shares

NET_COST = "net_cost"
"""The metric willingness to pay x health lost + spending. To minimise it is to maximise net benefit."""
TOTAL_COSTS = ("cost", NET_COST)
"""The objectives that are money."""
WEIGHTS = {"qalys": "utility_loss", "dalys": "disability_weight"}
"""Each measure of health lost that counts illness, and the field that gives its loss per year of that illness."""


class Burden(Settings):
    """What each person in an outcome costs, or each day if the outcome counts days."""

    price: Amounts | None = None
    """The money paid for care."""
    qalys: Amounts | None = None
    """The QALYs lost, all on the day itself."""
    dalys: Amounts | None = None
    utility_loss: Shares | None = None
    """The share of full health that is lost for as long as the illness lasts, which gives QALYs."""
    disability_weight: Shares | None = None
    """The same for DALYs."""
    days: Amounts | None = None
    """How long those two last, if the outcome counts people."""
    years: Amounts | None = None

    @property
    def lasts(self) -> bool:
        """Whether it says how long the illness lasts."""
        return self.days is not None or self.years is not None

    @model_validator(mode="after")
    def _says_each_thing_once(self) -> Self:
        for pair in (("days", "years"), *WEIGHTS.items()):
            if all(getattr(self, name) is not None for name in pair):
                raise ValueError(f"give either {pair[0]} or {pair[1]}")
        if self.lasts and all(getattr(self, weight) is None for weight in WEIGHTS.values()):
            raise ValueError(
                "days or years say how long a utility_loss or a disability_weight lasts; give one of those"
            )
        return self


class Costs(Settings):
    """The prices of harm and of departing from pro rata (workability), and the discount rates."""

    value_of_life: Amount = 0.0
    per_infectious_day: Amount = 0.0
    """Like `value_of_life`, it values health and is not money that anyone pays."""
    workability_weight: Amount = 0.0
    discount_per_year: Share = 0.0
    """The rate for money."""
    health_discount_per_year: Share = 0.0
    """The rate for life years, QALYs and DALYs."""
    currency: str | None = None
    """A name for the unit of money, such as USD. Nothing is converted."""
    effect: str | None = None
    """The metric of health lost that `willingness_to_pay` is for. By default it is `dalys`, or else `qalys`."""
    willingness_to_pay: Amount | None = None
    """The most money that one unit of that is worth."""
