import pytest

from support.paths import SHARED


@pytest.fixture(scope="session")
def shared_data():
    """Other people's meter exports, prices and feeders, which the project may not hold."""
    if not (SHARED / "data").is_dir():
        pytest.skip("needs the third-party files in ../shared/data")
    return SHARED / "data"
