"""Every name of Prefect's that we use although it is not public, so that any release may drop it.

Each is looked up when it is needed, since importing Prefect's server takes seconds.
"""

import importlib.metadata
import pkgutil
from typing import Any

from pipelines.errors import PairwatchError

DRAIN_EVENTS = "prefect.events.worker:EventsWorker.drain_all"
DRAIN_LOGS = "prefect.logging.handlers:APILogWorker.drain_all"
SETUP_LOGGING = "prefect.logging.configuration:setup_logging"
CREATE_APP = "prefect.server.api.server:create_app"
CRON_SCHEDULE = "prefect.server.schemas.schedules:CronSchedule"
INTERNAL_LOGGER = "prefect._internal"
_KNOWN_TO_WORK = "3.9.8"


def internal(name: str) -> Any:
    """The object that one of the names above stands for."""
    try:
        return pkgutil.resolve_name(name)
    except (ImportError, AttributeError) as error:
        raise PairwatchError(
            f"Pairwatch needs {name}, which Prefect {importlib.metadata.version('prefect')} does "
            f"not provide ({type(error).__name__}: {error}). Upgrade Pairwatch, or install "
            f"prefect=={_KNOWN_TO_WORK}. `pairwatch run --no-prefect` works without it."
        ) from None
