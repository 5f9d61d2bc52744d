"""`pairwatch review`."""

import argparse

from pipelines.cli.terminal import plain
from pipelines.reviews import review, title


def main(args: argparse.Namespace) -> int:
    done = review(
        args.plan,
        args.alert_id,
        args.status,
        by=args.by,
        note=args.note,
        out=args.out,
        ledger=args.ledger,
    )
    lines = [
        f"Alert {done.alert_id}, {title(done.alert)}, revision {done.revision}:",
        f"{done.alert['review']} -> {done.status}, recorded{f' by {done.by}' if done.by else ''}.",
    ]
    if done.alert["change"] == "withdrawn":
        lines.append("This alert is withdrawn, so alerts.csv does not list it.")
    if done.unpublished:
        lines += [done.unpublished, "The next run puts it in every output."]
    else:
        lines.append("alerts.csv and reviews.csv are updated; report.html follows at the next run.")
    print(plain("\n".join(lines)))
    return 0
