"""`pairwatch cases`."""

import argparse

from pipelines.case_listing import cases
from pipelines.cli.progress import showing_progress
from pipelines.cli.terminal import plain


def main(args: argparse.Namespace) -> int:
    with showing_progress():
        listing = cases(args.plan, args.alert_id, file=args.file, out=args.out, ledger=args.ledger)
    written = f"Wrote {args.file}. It holds patient data: share it with care."
    print(plain("\n".join([*listing.about, written])))
    return 0
