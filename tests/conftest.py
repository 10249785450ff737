import os

import pytest
from hypothesis import HealthCheck, settings

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
settings.register_profile("seeded", derandomize=True, deadline=None, database=None, suppress_health_check=HealthCheck)
settings.load_profile("seeded")


@pytest.fixture(scope="session", autouse=True)
def _private_plan_cache(tmp_path_factory):
    os.environ["DOSEPLAN_CACHE"] = str(tmp_path_factory.mktemp("plans"))
