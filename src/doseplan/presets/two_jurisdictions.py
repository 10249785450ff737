"""The two-jurisdiction problem of Castonguay et al. (2020, 2023), converted from months and shares."""

from typing import Any, Literal

from doseplan.model.scenario import Scenario
from doseplan.model.schema import Amount, Share
from doseplan.presets.preset import Preset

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
    """The preset's own keys, in the papers' units."""

    treatment: Literal["vaccine", "drug"] = "vaccine"
    variant: Literal["base", "case_fatality", "contact"] = "base"
    supply: Share = 0.10
    immunity: Literal["permanent", "six_months"] = "permanent"
    travel: Literal["compliant", "noncompliant"] = "compliant"
    efficacy: Share = 0.65
    workability: Amount = 1e4

    def fields(self) -> dict[str, dict[str, Any]]:
        """For each key but `treatment`, the fields of the scenario that it sets."""
        courses = _MONTHLY_COURSES_PER_UNIT_SUPPLY[self.treatment] * self.supply * PEOPLE_PER_JURISDICTION
        return {
            "variant": _variant_fields(self.variant),
            "supply": {f"{self.treatment}.doses_per_day": courses / MONTH_DAYS},
            "immunity": {"disease.immunity_days": 6 * MONTH_DAYS if self.immunity == "six_months" else None},
            "travel": {"travel.share": float(self.travel == "noncompliant")},
            "efficacy": {f"{self.treatment}.efficacy": self.efficacy},
            "workability": {"costs.workability_weight": self.workability * MONTH_DAYS},
        }

    def fixed_fields(self) -> dict[str, Any]:
        """The fields that no key sets."""
        return {
            "name": f"Two jurisdictions, {self.treatment}",
            "preset": "two_jurisdictions",
            "horizon_days": 4 * MONTH_DAYS,
            "objective": "cost",
            "disease": {"latent_days": 3.0},
            self.treatment: {"price": _PRICE[self.treatment], "stored": False, "pool_share_per_day": 1 / MONTH_DAYS},
            "costs": {
                "value_of_life": _VALUE_OF_LIFE,
                "per_infectious_day": _VALUE_OF_LIFE * _DISABILITY_WEIGHT / MONTH_DAYS,
                "discount_per_year": 0.015,
            },
        }

    @classmethod
    def kept_keys(cls, scenario: Scenario) -> dict[str, Any]:
        """The keys of a built scenario that other keys depend on, and that cannot be changed afterwards."""
        return {"treatment": next(iter(scenario.treatments), "vaccine")}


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
