"""What a plan does not watch, and how likely it is to raise a false alert on what it does."""

from collections.abc import Iterator, Mapping

import numpy as np

from pipelines.cohort.cohort import Cohort, Ints
from pipelines.monitor.streams import PairStreams
from pipelines.warnings import Notice
from schemas.plan import Pair, Plan
from sequential_core import PairDesign

_NAMED_STRATA = 5


def false_alert_bound(
    plan: Plan, designs: Mapping[str, PairDesign], streams: Mapping[str, PairStreams]
) -> float | None:
    """The sum of the exact sizes of every test, which holds however the tests are related."""
    total = 0.0
    for pair in plan.pairs:
        each, stream = designs[pair.name].false_alert_bound, streams[pair.name]
        if each is None:
            return None
        begun = len(stream.cycle)
        total += each * (begun if pair.cycles == "unlimited" else pair.cycles * len(stream.strata))
    return min(total, 1.0)


def plan_notices(plan: Plan, designs: Mapping[str, PairDesign]) -> Iterator[Notice]:
    """What can be said before any data is read."""
    watched = plan.watched
    for name in (name for name in plan.effects if name not in watched):
        yield Notice(
            "effect-in-no-pair",
            "unwatched",
            f"The effect {name} is in no pair, so it is not being watched.",
        )
    paired = {(pair.x, pair.y) for pair in plan.pairs}
    for pair in plan.pairs:
        if (pair.y, pair.x) in paired and pair.x < pair.y:
            text = (
                f"{pair.name} is also listed as {pair.y}+{pair.x}, and each raises its own alerts."
            )
            yield Notice("pair-listed-twice", "design", text)
        for warning in designs[pair.name].warnings(pair.x, pair.y):
            blind = "can never alert" in warning
            yield Notice(
                "weak-design", "unwatched" if blind else "design", f"In {pair.name}: {warning}"
            )


def coverage_notices(
    plan: Plan,
    designs: Mapping[str, PairDesign],
    cohort: Cohort,
    streams: Mapping[str, PairStreams],
) -> Iterator[Notice]:
    """Subjects that no test looks at."""
    if not cohort.size:
        yield Notice(
            "no-subjects", "unwatched", "There are no subjects, so nothing is being watched yet."
        )
    if cohort.days is None and (plan.lag_days or any(e.window_days for e in plan.watched.values())):
        text = "Subjects have no dates, so `lag_days` and `window_days` cannot hold a result back."
        yield Notice("no-dates", "data", text)
    noun = "report" if plan.basis == "reports" else "subject"
    for pair in plan.pairs:
        if pair.cycles != "unlimited":
            yield from _past_the_end(
                pair, pair.cycles, designs[pair.name], streams[pair.name], noun
            )


def _past_the_end(
    pair: Pair, cycles: int, design: PairDesign, stream: PairStreams, noun: str
) -> Iterator[Notice]:
    if stream.unwatched.any():
        yield Notice(
            "cycles-used-up",
            "unwatched",
            f"{pair.name} has used up its {f'{cycles:,} cycles' if cycles > 1 else 'one cycle'} of "
            f"{design.horizon:,} {noun}s; {_count(stream.unwatched, stream, noun)} not being "
            'watched. To go on, start a plan under a new name with more `cycles`, or "unlimited".',
        )
    for name, effect in ((pair.x, design.x), (pair.y, design.y)):
        horizon = effect.boundary.horizon
        last = (stream.cycle == cycles) & (stream.lengths > horizon)
        if last.any():
            beyond = stream.unwatched.copy()
            beyond[stream.stratum[last]] += stream.lengths[last] - horizon
            yield Notice(
                "shorter-test-ended",
                "unwatched",
                f"In {pair.name}, the test of {name} is the shorter, and has ended at {horizon:,} "
                f"{noun}s; {_count(beyond, stream, noun)} not being watched for it.",
            )


def _count(by_stratum: Ints, stream: PairStreams, noun: str) -> str:
    total, strata = int(by_stratum.sum()), np.flatnonzero(by_stratum)
    named = [f"{by_stratum[i]:,} in {stream.strata[i]}" for i in strata[:_NAMED_STRATA]]
    if len(strata) > _NAMED_STRATA:
        named.append(f"the rest in {len(strata) - _NAMED_STRATA:,} more strata")
    where = f" ({', '.join(named)})" if any(stream.strata) else ""
    return f"{total:,} later {noun}s{where} are" if total > 1 else f"1 later {noun}{where} is"
