import os
from pathlib import Path

import pytest
from hypothesis import settings

ROOT = Path(__file__).parent.parent

# Child processes run this checkout, whatever their working directory.
os.environ["PYTHONPATH"] = os.pathsep.join(filter(None, [str(ROOT), os.environ.get("PYTHONPATH")]))

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=50)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def captures():
    """The folder of real recordings."""
    folder = os.environ.get("ONEBIT_CAPTURES")
    if not folder:
        pytest.skip("set ONEBIT_CAPTURES to the folder of real recordings")
    return Path(folder)
