"""Settings for a process that is the command and nothing else. None changes a result."""

import gc
import sys


def tune_interpreter() -> None:
    # Imports make millions of objects that live to the end; searching them for cycles is waste.
    gc.set_threshold(200_000)
    # After each call numpy waits this long for the lock, whenever another thread runs Python.
    sys.setswitchinterval(0.0005)


class _NoPandas:
    @staticmethod
    def find_spec(name: str, path: object = None, target: object = None) -> None:
        if name == "pandas":
            raise ModuleNotFoundError("No module named 'pandas'", name=name)


def load_pandera_without_pandas() -> None:
    """pandera loads pandas wherever that is installed, which is a quarter of a command's start.

    The command validates only polars frames, for which pandera supports having no pandas.
    """
    if "pandas" not in sys.modules:
        sys.meta_path.insert(0, _NoPandas)
        try:
            import pandera.polars as pa
            import polars as pl

            # It looks for pandas once more at its first check, and remembers the answer.
            schema = pa.DataFrameSchema({"n": pa.Column(int, pa.Check.ge(0))})
            schema.validate(pl.DataFrame({"n": [0]}))
        finally:
            sys.meta_path.remove(_NoPandas)
