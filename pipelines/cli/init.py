"""`pairwatch init`: print a first plan for some files."""

import sys
from argparse import Namespace
from pathlib import Path

from pipelines.cli.terminal import plain
from pipelines.draft.plan_text import draft_plan


def main(args: Namespace) -> int:
    draft = plain(draft_plan(args.files, Path.cwd()))
    # The draft is redirected to a file, which must be UTF-8 whatever the console's code page.
    if reconfigure := getattr(sys.stdout, "reconfigure", None):
        reconfigure(encoding="utf-8")
    print(draft, end="")
    return 0
