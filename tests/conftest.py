import os
import tempfile
from pathlib import Path

import pytest
from hypothesis import settings

# Set before Prefect is imported: no analytics, and none of the developer's own profile or cache.
_HOME = tempfile.TemporaryDirectory(prefix="pairwatch-tests-", ignore_cleanup_errors=True)
for _name in [name for name in os.environ if name.startswith("PREFECT_")]:
    del os.environ[_name]
os.environ.update(
    DO_NOT_TRACK="1",
    PREFECT_SERVER_ANALYTICS_ENABLED="false",
    # A busy machine can take longer than Prefect's 20 s to start a user's temporary server.
    PREFECT_SERVER_EPHEMERAL_STARTUP_TIMEOUT_SECONDS="120",
    PREFECT_HOME=str(Path(_HOME.name, "prefect")),
    PAIRWATCH_CACHE=str(Path(_HOME.name, "cache")),
)

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")

ROOT = Path(__file__).parent.parent


@pytest.fixture(scope="session")
def shared():
    """The folder of real public data and plans beside the checkout."""
    folder = ROOT.parent / "shared"
    if not (folder / "data").is_dir():
        pytest.skip("the public data in ../shared is absent")
    return folder
