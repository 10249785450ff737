"""The two-jurisdiction problem of Castonguay et al. (2020, 2023), converted from months and shares."""

from typing import Any, Literal, Self

from pydantic import model_validator

from doseplan.model.equations import Scenario
from doseplan.presets.preset import Preset
from doseplan.scenario.schema import Amount, Positive, Share

MONTH_DAYS = 30.4167
PEOPLE_PER_JURISDICTION = 10_000_000
REGIONS = ("j1", "j2")

_R0_UNRESTRICTED = 2.2
_CONTACT_WITH_TRAVEL = 0.97
_RECOVERY_DAYS = 5.0
_VALUE_OF_LIFE = 1e7
_DISABILITY_WEIGHT = 0.133
_PRICE = {"vaccine": 40.0, "drug": 1500.0}
_MONTHLY_COURSES_PER_UNIT_SUPPLY = {"vaccine": 2.0, "drug": 0.2}
_STATE = ("susceptible", "exposed", "infectious", "recovered")

# Per jurisdiction: fatality, contact, and the starting shares as published. They add up to a little under 1.
_VARIANTS = {
    "base": [(0.0178, 0.65, (0.9074, 0.0103, 0.0143, 0.0667)), (0.0178, 0.65, (0.8662, 0.0138, 0.0196, 0.0986))],
    "case_fatality": [
        (0.0278, 0.65, (0.9280, 0.0081, 0.0111, 0.0513)),
        (0.0178, 0.65, (0.9074, 0.0103, 0.0143, 0.0667)),
    ],
    "contact": [(0.0178, 0.64, (0.9432, 0.0064, 0.0088, 0.0408)), (0.0178, 0.66, (0.8553, 0.0153, 0.0218, 0.1056))],
}


class TwoJurisdictions(Preset):
    """The keys of the `two_jurisdictions` preset, in the papers' units. docs/reference/scenarios.md explains them."""

    treatment: Literal["vaccine", "drug", "both"] = "vaccine"
    variant: Literal["base", "case_fatality", "contact"] = "base"
    supply: Share = 0.10
    immunity: Literal["permanent", "six_months"] = "permanent"
    travel: Literal["compliant", "noncompliant"] = "compliant"
    efficacy: Share = 0.65
    workability: Amount = 1e4
    budget: Positive | None = None
    """Money a day for all doses. It takes the place of `supply`: there is as much of each treatment as it can buy."""
    vaccine_supply: Share | None = None
    drug_supply: Share | None = None
    vaccine_efficacy: Share | None = None
    drug_efficacy: Share | None = None

    @model_validator(mode="after")
    def _every_key_counts(self) -> Self:
        for name in _PRICE.keys() - self._treatments:
            for key in (f"{name}_supply", f"{name}_efficacy"):
                if getattr(self, key) is not None:
                    raise ValueError(f"{key} needs treatment={name} or treatment=both")
        if self.budget and self.supply != type(self).model_fields["supply"].default:
            raise ValueError("budget takes the place of supply; to cap a treatment, give vaccine_supply or drug_supply")
        return self

    @property
    def _treatments(self) -> list[str]:
        return list(_PRICE) if self.treatment == "both" else [self.treatment]

    def fields(self) -> dict[str, dict[str, Any]]:
        """Return the scenario's fields that each key but `treatment` sets. A later key overrules an earlier one."""
        names, budget = self._treatments, self.budget
        return {
            "variant": _variant_fields(self.variant),
            "supply": _supply_fields(names, self.supply),
            "immunity": {"disease.immunity_days": 6 * MONTH_DAYS if self.immunity == "six_months" else None},
            "travel": {"travel.share": float(self.travel == "noncompliant")},
            "efficacy": _efficacy_fields(names, self.efficacy),
            "workability": {"costs.workability_weight": self.workability * MONTH_DAYS},
            "budget": {"budget_per_day": budget}
            | {f"{name}.doses_per_day": budget / _PRICE[name] for name in names if budget},
            "vaccine_supply": _supply_fields(["vaccine"], self.vaccine_supply),
            "drug_supply": _supply_fields(["drug"], self.drug_supply),
            "vaccine_efficacy": _efficacy_fields(["vaccine"], self.vaccine_efficacy),
            "drug_efficacy": _efficacy_fields(["drug"], self.drug_efficacy),
        }

    def fixed_fields(self) -> dict[str, Any]:
        """Return the scenario's fields that do not change once `treatment` is chosen."""
        return {
            "name": f"Two jurisdictions, {' and '.join(self._treatments)}",
            "preset": "two_jurisdictions",
            "horizon_days": 4 * MONTH_DAYS,
            "objective": "cost",
            "disease": {"latent_days": 3.0},
            **{
                name: {"price": _PRICE[name], "stored": False, "pool_share_per_day": 1 / MONTH_DAYS}
                for name in self._treatments
            },
            "costs": {
                "value_of_life": _VALUE_OF_LIFE,
                "per_infectious_day": _VALUE_OF_LIFE * _DISABILITY_WEIGHT / MONTH_DAYS,
                "discount_per_year": 0.015,
            },
        }

    @classmethod
    def kept_keys(cls, scenario: Scenario) -> dict[str, Any]:
        """Return `treatment`, which decides what the other keys set, and so cannot be changed afterwards."""
        return {
            "treatment": "both" if scenario.vaccine and scenario.drug else next(iter(scenario.treatments), "vaccine")
        }


def _supply_fields(treatments: list[str], supply: float | None) -> dict[str, float]:
    if supply is None:
        return {}
    courses = {name: _MONTHLY_COURSES_PER_UNIT_SUPPLY[name] * supply * PEOPLE_PER_JURISDICTION for name in treatments}
    return {f"{name}.doses_per_day": monthly / MONTH_DAYS for name, monthly in courses.items()}


def _efficacy_fields(treatments: list[str], efficacy: float | None) -> dict[str, float]:
    return {} if efficacy is None else {f"{name}.efficacy": efficacy for name in treatments}


def _variant_fields(variant: str) -> dict[str, Any]:
    fields: dict[str, Any] = {"travel.links": []}
    for region, other, (fatality, contact, shares) in zip(REGIONS, REGIONS[::-1], _VARIANTS[variant], strict=True):
        people = {name: share * PEOPLE_PER_JURISDICTION for name, share in zip(_STATE, shares, strict=True)}
        values = {
            "regions": {"population": PEOPLE_PER_JURISDICTION, **people},
            "disease.r0": _R0_UNRESTRICTED * contact,
            "disease.fatality": fatality,
            # The papers add deaths to a fixed rate of recovery, which shortens the mean illness.
            "disease.infectious_days": _RECOVERY_DAYS * (1 - fatality),
        }
        for key, value in values.items():
            fields.setdefault(key, {})[region] = value
        coupling = (_CONTACT_WITH_TRAVEL - contact) / contact
        fields["travel.links"].append({"origin": region, "destination": other, "coupling": coupling})
    return fields
