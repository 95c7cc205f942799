import os
from pathlib import Path

import pytest
from hypothesis import settings

os.environ.setdefault("MPLBACKEND", "agg")
os.environ["NBSOLVE_CACHE"] = "0"
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def shared_games():
    """The folder of outside game files and their known answers."""
    if "NBSOLVE_TEST_GAMES" not in os.environ:
        pytest.skip("NBSOLVE_TEST_GAMES names no folder of outside games")
    return Path(os.environ["NBSOLVE_TEST_GAMES"])
