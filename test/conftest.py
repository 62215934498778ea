import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

for name in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS"):  # read when numpy loads
    os.environ.setdefault(name, "1")

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")

DATA = Path(os.environ.get("CORD_DATA", Path(__file__).parents[2] / "shared" / "data"))


@pytest.fixture(scope="session")
def data():
    """Finds a public dataset by its path in the data folder, or skips the test."""

    def find(name=""):
        if not (DATA / name).exists():
            pytest.skip(f"no dataset at {DATA / name}: set CORD_DATA to the folder that has it")
        return DATA / name

    return find
