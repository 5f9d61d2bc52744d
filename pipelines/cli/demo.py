"""`pairwatch demo`."""

import argparse
import contextlib
import os
import shlex
from pathlib import Path

from pipelines.cli import run
from pipelines.cli.progress import showing_progress
from pipelines.cli.terminal import plain
from pipelines.demo import write_bad_lot, write_campaign
from pipelines.ledger.places import default_out
from pipelines.planfile import load_plan


def main(args: argparse.Namespace) -> int:
    first, second = write_campaign(args.folder), write_bad_lot(args.folder / "bad-lot")
    with contextlib.ExitStack() as stack:
        if not args.no_prefect:
            from pipelines.orchestration.launch import prefect_server

            with showing_progress():
                stack.enter_context(prefect_server())
        print(plain(f"Wrote a simulated campaign and its plan, {first}."), flush=True)
        _run(first, args)
        about = "with a bad lot in mid-course, under the lasting rule"
        print(plain(f"\nWrote a second simulated campaign, {about}: {second}."), flush=True)
        out = _run(second, args)
    step = ["pairwatch", "alerts", second.as_posix(), "--out", out.as_posix()]
    if os.environ.get("PAIRWATCH_LEDGER"):
        step += ["--ledger", (out / "ledger.sqlite").as_posix()]
    print(plain(f"\nTo take that alert to a decision, start with:\n  {shlex.join(step)}"))
    return 0


def _run(plan: Path, args: argparse.Namespace) -> Path:
    out: Path = args.folder / default_out(load_plan(plan))
    run.main(
        argparse.Namespace(
            plan=plan,
            out=out,
            # Named outright, so that simulated alerts never reach the user's PAIRWATCH_LEDGER.
            ledger=str(out.absolute() / "ledger.sqlite"),
            no_prefect=args.no_prefect,
            as_of=None,
            dask=None,
            dry_run=False,
            accept_drop=False,
            fail_on_alert=False,
        )
    )
    return out
