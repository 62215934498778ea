import pytest
from live_ros import laboratory


@pytest.fixture
def lab():
    with laboratory() as lab:
        yield lab
