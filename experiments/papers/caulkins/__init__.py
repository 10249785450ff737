"""Figures 2 to 8 of Caulkins et al. (2023), its theorems, and the numbers that its text gives.

In the paper's notation, M is the cost of a death, in days of one person's output, and b is the doses a day per person.
So 365 b is the pace, in doses a year per person. A Skiba point is a setting at which two different plans are equally
good.
"""

from doseplan.experiments.papers.caulkins.analyses import compute
from doseplan.experiments.papers.caulkins.figures import report

__all__ = ["compute", "report"]
