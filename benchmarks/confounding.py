"""Harmless vaccines under each baseline: python -m benchmarks.confounding

Every campaign is simulated and goes through `pairwatch.analyse`, as a stratum of daily totals with
a list of events. All baselines read the same campaigns. See docs/baselines.md.
"""

import argparse
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

import pairwatch
from schemas.baselines import DAYS_A_YEAR

RATES = {
    "20-29": 40,
    "30-39": 70,
    "40-49": 120,
    "50-59": 200,
    "60-69": 350,
    "70-79": 600,
    "80+": 1000,
}
"""Per 100,000 person-years, over a whole year. The bands are of one size."""
PEOPLE, DAYS, WINDOW, LATER = 1_000_000, 180, 21, 42
FIRST_DAY = np.datetime64("2024-10-01")
DAILY = np.array(list(RATES.values())) / 100_000 / DAYS_A_YEAR
SCENARIOS = {
    "no confounding": (False, False, 1),
    "oldest first": (True, False, 1),
    "winter wave": (False, True, 1),
    "both": (True, True, 1),
    "both, and a true doubling": (True, True, 2),
}
"""Whether the oldest come first, whether there is a wave, and the vaccine's own rate ratio."""


def doses_by_day(oldest_first: bool) -> np.ndarray:
    """By band and day. Oldest first, each band has its own peak, some weeks wide."""
    weights = np.ones((len(RATES), DAYS))
    if oldest_first:
        peaks = np.linspace(DAYS - 20, 20, len(RATES))[:, None]
        weights = np.exp(-(((np.arange(DAYS) - peaks) / 20) ** 2) / 2)
    return np.rint(weights / weights.sum(axis=1, keepdims=True) * PEOPLE / len(RATES)).astype(int)


def season(wave: bool) -> np.ndarray:
    """A multiple of the rate for each day, whose mean is 1. The wave peaks in mid-January."""
    level = 1 + 3 * wave * np.exp(-(((np.arange(365) - 105) / 20) ** 2) / 2)
    return np.asarray(level / level.mean())


def simulate(
    campaigns: int, oldest_first: bool, wave: bool, ratio: float, seed: int
) -> tuple[pl.DataFrame, pl.DataFrame]:
    """(daily totals, events)."""
    random, doses, bands = np.random.default_rng(seed), doses_by_day(oldest_first), list(RATES)
    band, day, after = (axis.ravel() for axis in np.indices((len(RATES), DAYS, LATER)))
    after += 1
    means = doses[band, day] * DAILY[band] * season(wave)[day + after]
    means *= np.where(after <= WINDOW, ratio, 1)
    sizes = random.poisson(means.sum(), campaigns)
    at = random.choice(len(means), sizes.sum(), p=means / means.sum())
    events = {
        "id": np.arange(len(at)),
        "campaign": np.repeat(np.arange(campaigns), sizes),
        "date": FIRST_DAY + day[at],
        "age": pl.Series(bands)[band[at]],
        "term": "Outcome",
        "onset": FIRST_DAY + day[at] + after[at],
    }
    band, day = np.nonzero(doses)
    totals = {"date": FIRST_DAY + day, "age": pl.Series(bands)[band], "doses": doses[band, day]}
    numbers = pl.DataFrame({"campaign": np.arange(campaigns)})
    return numbers.join(pl.DataFrame(totals), how="cross"), pl.DataFrame(events)


def plans(folder: Path) -> Iterator[tuple[str, dict[str, Any]]]:
    """The flat rate is right for the population and the year as a whole, and so is the table."""
    pl.DataFrame({"age": list(RATES), "rate": RATES.values()}).write_csv(folder / "rates.csv")
    flat = float(DAILY.mean() * WINDOW)
    table = {"path": str(folder / "rates.csv"), "rate": "rate", "per": "100000 person-years"}
    baselines: dict[str, tuple[dict[str, Any], dict[str, Any]]] = {
        "flat rate": ({"acceptable": flat, "unacceptable": 2 * flat}, {}),
        "background rates": (
            {"against": "background", "unacceptable_ratio": 2},
            {"background": table | {"match": {"age": "age"}}},
        ),
        "same-day controls": (
            {"against": "control", "unacceptable_ratio": 2, "control_days": [WINDOW + 1, LATER]},
            {"control": {"match": ["age"]}},
        ),
    }
    dose = {"date": "date", "strata": ["campaign"]}
    for label, (keys, tables) in baselines.items():
        plan = {
            "name": "confounding",
            "simulated": True,
            "subjects": dose | {"count": "doses"},
            "events": dose | {"id": "id", "term": "term", "onset": "onset"},
            "effects": {"outcome": keys | {"terms": ["Outcome"], "window_days": [1, WINDOW]}},
            "pairs": [{"x": "outcome", "rule": "lasting", "alpha": 0.05}],
        }
        yield label, plan | tables


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--campaigns", type=int, default=200)
    campaigns = parser.parse_args().campaigns
    with tempfile.TemporaryDirectory(prefix="pairwatch-benchmark-") as folder:
        compared = dict(plans(Path(folder)))
        print(f"| campaigns that alert, of {campaigns} | {' | '.join(compared)} |")
        print("|---" * (len(compared) + 1) + "|")
        for seed, (label, scenario) in enumerate(SCENARIOS.items()):
            tables = simulate(campaigns, *scenario, seed)
            found = (pairwatch.analyse(p, *tables, as_of="2025-10-01") for p in compared.values())
            counts = (str(analysis.alerts["stratum"].n_unique()) for analysis in found)
            print(f"| {label} | {' | '.join(counts)} |", flush=True)


if __name__ == "__main__":
    main()
