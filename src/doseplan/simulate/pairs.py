"""Which replicates of a study are mirrored pairs."""

import numpy as np

from doseplan.scenario.schema import Ints

_FIRST_PAIRED = 2
"""Replicates 0 and 1 are independent, so that a study of only two still has an interval."""


def first_of_pair(replicates: Ints) -> Ints:
    """Return, for each replicate's number, that of the first in its pair. The pairs are 2 and 3, 4 and 5, and so on."""
    return np.where(replicates < _FIRST_PAIRED, replicates, replicates - replicates % 2)
