"""`pairwatch run`."""

import argparse
import contextlib

from pipelines.cli.progress import showing_progress
from pipelines.cli.summary import summary
from pipelines.errors import InputError
from pipelines.steps import Conductor, prepare

NEW_ALERT = 3


def main(args: argparse.Namespace) -> int:
    if args.dask and args.no_prefect:
        raise InputError("--dask works through Prefect's task runner; remove --no-prefect.")
    with showing_progress():
        run = prepare(args.plan, args.out, args.as_of, args.ledger, args.dry_run, args.accept_drop)
        if args.no_prefect:
            outcome = Conductor().conduct(run)
        else:
            from pipelines.flows import surveillance
            from pipelines.orchestration.launch import conduct_as_flow

            outcome = conduct_as_flow(surveillance, run, args.plan, args.dask)
    # The run is recorded, and a closed pipe or a full log must not cost it its exit status.
    with contextlib.suppress(OSError):
        print(summary(outcome, None if run.dry_run else run.out), flush=True)
    return NEW_ALERT if args.fail_on_alert and outcome.count("raised") else 0
