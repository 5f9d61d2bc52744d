"""Whole runs on simulated campaigns, beside the baselines. See docs/performance.md."""

import argparse
import contextlib
import json
import os
import platform
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path

from benchmarks.campaign import Campaign
from benchmarks.timing import Cost, apart, first_run, in_turns, measure

_BASELINES = Path(__file__).with_name("baselines.py")
_PLANS = Path(__file__).parents[2] / "shared" / "plans"
_DIRECT = "--no-prefect"


def _show(label: str, cost: Cost, against: Cost | None = None, name: str = "the floor") -> None:
    ratio = f"  {cost.seconds / against.seconds:.2f} x {name}" if against else ""
    print(f"{label:48}{cost}{ratio}", flush=True)


def _beside_floor(label: str, campaign: Campaign, form: str, folder: Path, repeats: int) -> Cost:
    plan = apart(campaign.write, folder, form)
    bare = partial(measure, _BASELINES, "days" if campaign.lasting else "polars", folder, form)
    floor, ours = in_turns([bare, partial(first_run, plan, folder, _DIRECT)], repeats)
    run = json.loads((folder / "out" / "run.json").read_text())
    cases = sum(effect["cases"] for effect in run["effects"].values())
    # The lasting floor does not even merge a subject's repeated events.
    repeats_counted = run["rows"]["tables"]["events"]["merged"] if campaign.lasting else 0
    if cases + repeats_counted != int(floor.printed):
        sys.exit("Pairwatch and the floor found different numbers of cases.")
    _show(f"{label}: polars (the floor)", floor)
    _show(f"{label}: pairwatch", ours, floor)
    return floor


def _alerts(folder: Path) -> int:
    return len((folder / "out" / "alerts.csv").read_bytes().splitlines()) - 1


def _beside_first(plans: dict[str, Path], folder: Path, repeats: int) -> None:
    runs = [partial(first_run, plan, folder / label, _DIRECT) for label, plan in plans.items()]
    costs = in_turns(runs, repeats)
    for label, cost in zip(plans, costs, strict=True):
        _show(f"{label}: {_alerts(folder / label):,} alert(s)", cost, costs[0], "the first")


def national(campaign: Campaign, folder: Path, repeats: int) -> None:
    for form in ("csv", "parquet"):
        floor = _beside_floor(form, campaign, form, folder, repeats)
        _show(f"{form}: pandas", measure(_BASELINES, "pandas", folder, form, repeats=1), floor)


def shapes(campaign: Campaign, folder: Path, repeats: int) -> None:
    for label, shaped in {
        "1,000 strata": replace(campaign, strata=1_000),
        "1,000 pairs": replace(campaign, pairs=1_000),
        "random hex ids": replace(campaign, ids="random"),
    }.items():
        _beside_floor(label, shaped, "csv", folder, repeats)


def growth(campaign: Campaign, folder: Path, repeats: int) -> None:
    for subjects in (campaign.subjects // 10, campaign.subjects, campaign.subjects * 10):
        plan = apart(replace(campaign, subjects=subjects).write, folder, "csv")
        times = 1 if subjects > campaign.subjects else repeats
        _show(f"{subjects:,} subjects", first_run(plan, folder, _DIRECT, repeats=times))


def lasting(campaign: Campaign, folder: Path, repeats: int) -> None:
    """The lasting rule, beside a floor that only counts by term and day."""
    campaign = replace(campaign, lasting=True)
    for label, shaped in {
        "lasting": campaign,
        "lasting, no excess": replace(campaign, excess=1),
        "lasting, ten years": replace(campaign, days=3_653),
    }.items():
        _beside_floor(label, shaped, "csv", folder, repeats)
        print(f"{label}: {_alerts(folder):,} alert(s)")


def lasting_growth(campaign: Campaign, folder: Path, repeats: int) -> None:
    growth(replace(campaign, lasting=True), folder, repeats)


def lasting_strata(campaign: Campaign, folder: Path, repeats: int) -> None:
    plans = {}
    for strata in (1, 10, 100, 300, 1_000):
        (own := folder / str(strata)).mkdir()
        shaped = replace(campaign, lasting=True, strata=strata)
        plans[f"strata = {strata}"] = apart(shaped.write, own, "csv")
    _beside_first(plans, folder, repeats)


def ages(campaign: Campaign, folder: Path, repeats: int) -> None:
    """Ten age bands by sex under each baseline, beside a flat rate on the same files."""
    campaign = replace(campaign, lasting=True, ages=True)
    apart(campaign.write, folder, "csv")
    plans = {}
    for against in ("rate", "background", "control", "later days", "self"):
        plan = replace(campaign, against=against).write_plan(folder, "subjects.csv", "events.csv")
        plans[f"against {against}"] = plan.rename(plan.with_stem(against))
    _beside_first(plans, folder, repeats)


def nightly(campaign: Campaign, folder: Path, repeats: int) -> None:
    """A year of daily files, and then each of `repeats` further days."""
    for form in ("xlsx", "xpt", "csv"):
        plan = apart(replace(campaign, days=365 + repeats).write_days, folder, form)
        waiting = [sorted(folder.glob(f"{t}-*.{form}"))[365:] for t in ("subjects", "events")]
        days = [
            [f.rename(f.with_suffix(".later")) for f in day] for day in zip(*waiting, strict=True)
        ]

        def arrive(days: list[list[Path]] = days, form: str = form) -> None:
            for file in days.pop(0):
                file.rename(file.with_suffix(f".{form}"))

        first = first_run(plan, folder, _DIRECT, repeats=1)
        command = ("-m", "pairwatch", "run", plan, "--out", folder / "out", _DIRECT)
        _show(f"a year of {form}: first run", first)
        night = measure(*command, repeats=repeats, before=arrive)
        _show(f"a year of {form}: one more day", night, first, "the first")


@contextlib.contextmanager
def _prefect_server(folder: Path) -> Iterator[None]:
    import httpx

    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    os.environ["PREFECT_HOME"] = str(folder / "prefect")
    command = [sys.executable, "-m", "prefect", "server", "start", "--host", "127.0.0.1", "--no-ui"]
    with subprocess.Popen([*command, "--port", str(port)], stdout=subprocess.DEVNULL) as server:
        try:
            for _ in range(120):
                with contextlib.suppress(httpx.TransportError):
                    httpx.get(f"http://127.0.0.1:{port}/api/health", trust_env=False)
                    break
                time.sleep(1)
            os.environ["PREFECT_API_URL"] = f"http://127.0.0.1:{port}/api"
            yield
        finally:
            os.environ.pop("PREFECT_API_URL", None)
            server.terminate()


def plans(_: Campaign, folder: Path, repeats: int) -> None:
    """The plans on real public data, where that lies beside the checkout."""
    direct = {
        p: first_run(p, folder, _DIRECT, repeats=repeats) for p in sorted(_PLANS.glob("*.toml"))
    }
    if not direct:
        print("The public data in ../shared is absent.")
        return
    with _prefect_server(folder):
        for plan, cost in direct.items():
            flow = first_run(plan, folder, repeats=repeats)
            _show(f"{plan.stem}: direct", cost)
            _show(f"{plan.stem}: as a flow, {flow.seconds - cost.seconds:+.2f} s", flow)


def cluster(campaign: Campaign, folder: Path, repeats: int) -> None:
    """Two workers on this machine against the same flow without them."""
    from distributed import LocalCluster

    workers = LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    )
    with workers, _prefect_server(folder):
        for label, subjects, write, form in (
            ("one csv", campaign.subjects, Campaign.write, "csv"),
            ("a year of xlsx", campaign.subjects // 10, Campaign.write_days, "xlsx"),
            ("a year of xlsx", campaign.subjects, Campaign.write_days, "xlsx"),
        ):
            plan = apart(write, replace(campaign, subjects=subjects), folder, form)
            alone = first_run(plan, folder, repeats=repeats)
            spread = first_run(plan, folder, "--dask", workers.scheduler_address, repeats=repeats)
            _show(f"{subjects:,} in {label}: no cluster", alone)
            _show(f"{subjects:,} in {label}: --dask", spread, alone, "no cluster")


def main() -> None:
    runs = [national, shapes, growth, lasting, lasting_growth, lasting_strata, ages]
    runs += [nightly, plans, cluster]
    scenarios = {run.__name__.replace("_", "-"): run for run in runs}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scenario", nargs="?", choices=[*scenarios, "all"], default="national")
    parser.add_argument("--subjects", type=int, default=Campaign.subjects)
    parser.add_argument("--repeats", type=int, default=3)
    args = parser.parse_args()
    os.environ.update(DO_NOT_TRACK="1", PREFECT_SERVER_ANALYTICS_ENABLED="false")
    # Simulated runs must never reach the user's own ledger or server.
    for name in ("PAIRWATCH_LEDGER", "PREFECT_API_URL"):
        os.environ.pop(name, None)
    print(f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}")
    for name in scenarios if args.scenario == "all" else [args.scenario]:
        with tempfile.TemporaryDirectory(prefix="pairwatch-benchmark-") as folder:
            scenarios[name](Campaign(args.subjects), Path(folder), args.repeats)


if __name__ == "__main__":
    main()
