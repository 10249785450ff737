"""The claims on how workability and efficacy move the optimum away from the rule."""

import numpy as np
import polars as pl

from doseplan.experiments.papers.castonguay_claims.problems import along
from doseplan.experiments.papers.claims import Claims, claim, spread

_VALUE_OF_LIFE = 1e7
_LITTLE = 0.15


def claims(sweeps: pl.DataFrame) -> Claims:
    """Yield the claims on the two sweeps."""
    workability, efficacy = sweeps.filter(parameter="workability"), sweeps.filter(parameter="efficacy")
    for treatment, source in (("vaccine", "2020, Figure A25; 2023, Figure S18"), ("drug", "2020, Figure A13")):
        rows = workability.filter(pl.col("value").is_in([10.0, _VALUE_OF_LIFE]), treatment=treatment)
        free, dear = along(rows, "value", "infected_months_pct").T
        yield claim(
            f"The {treatment}'s deviation from the rule vanishes near a workability of 1e7",
            source,
            dear / free < _LITTLE,
            f"{spread(np.maximum(dear / free, 0))} of the gain in infections is left there (test: under {_LITTLE:.0%})",
        )

    drug = efficacy.filter(treatment="drug")
    for text, source, rows in (
        (
            "Higher efficacy makes the vaccine's optimum deviate more",
            "2020, Figure A26; 2023, Figure S19",
            efficacy.filter(treatment="vaccine"),
        ),
        (
            "Without compliance, higher efficacy makes the drug's optimum deviate more",
            "2020, section 3.1, Figure A14",
            drug.filter(travel="noncompliant"),
        ),
    ):
        variances = along(rows, "value", "deviation_variance")
        factors = spread(variances[:, -1] / variances[:, 0], ".2f")
        evidence = f"from 0.55 to 0.95 the variance changes {factors}-fold (test: it rises at every step)"
        yield claim(text, source, (np.diff(variances) > 0).all(axis=1), evidence)
    variances = along(drug.filter(travel="compliant"), "value", "deviation_variance")
    peaks = drug["value"].unique().sort().to_numpy()[variances.argmax(axis=1)]
    yield claim(
        "Under compliance, the drug's deviation rises and then falls with efficacy",
        "2020, section 3.1, Figure A14",
        variances.max(axis=1) > variances[:, [0, -1]].max(axis=1),
        f"its variance is highest at an efficacy of {spread(peaks, '.2f')}",
    )
    gains = -along(efficacy, "value", "infected_months_pct")
    yield claim(
        "Higher efficacy widens the gap in cases between the optimum and the rule",
        "2020, Figures A14 and A26; 2023, Figure S19",
        (np.diff(gains) > 0).all(axis=1),
        f"from 0.55 to 0.95 it grows {spread(gains[:, -1] / gains[:, 0], '.1f')}-fold (test: at every step)",
    )
