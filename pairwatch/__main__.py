"""The `pairwatch` command, also as `python -m pairwatch`."""

import sys
from typing import NoReturn

from pairwatch._packages import put_ours_first, refuse_hidden


def main() -> NoReturn:
    put_ours_first()
    try:
        refuse_hidden()
    except ImportError as error:
        sys.exit(f"pairwatch: {error}")
    from pipelines.cli.main import console

    console()


if __name__ == "__main__":
    main()
