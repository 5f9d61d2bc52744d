"""Seeded random campaigns through `pairwatch.analyse`, against the plain oracle."""

import random
import re

import polars as pl
import pytest

from tests.pipelines.monitor.baselines import person_by_day as oracle
from tests.pipelines.monitor.baselines.plans import analyse, day, plan_of, rashes, texts
from tests.sequential_core.lasting_oracle import watch_series

SEEDS = 20
RATES = """outcome,ages,gender,rate
Rash,<10,f,20
rash,10 – 39,F,10
rash,40+,F,30
rash,0-19,M,5
rash,20-59,M,25
other,0+,M,900
"""


def rate_of(person):
    if person.sex == "F":
        return 0.02 if person.age < 10 else 0.01 if person.age < 40 else 0.03
    return 0.005 if person.age < 20 else 0.025 if person.age < 60 else None


def draw_people(draw, rules):
    people, excess = [], draw.choice([0, 0.3, 0.7])
    for _ in range(draw.choice([8, 60, 150])):
        doses = [draw.randrange(25)]
        while draw.random() < 0.3:
            doses.append(doses[-1] + draw.randint(1, 25))
        arm = draw.choice(["high", "low", "placebo"])
        onsets = [doses[0] + draw.randint(-12, 30) for _ in range(draw.choice([0, 0, 1, 1, 2]))]
        if arm != "placebo" and draw.random() < excess:
            onsets.append(draw.choice(doses) + draw.randint(*rules.window))
        onsets += [None] * (draw.random() < 0.05)
        until = doses[-1] + draw.randrange(20) if draw.random() < 0.25 else None
        traits = round(draw.uniform(0, 70), 1), draw.choice("FM"), draw.choice("AB"), arm
        people.append(oracle.Person(doses, onsets, *traits, until))
    return people


def draw_rules(draw, kind):
    opens = draw.choice([-2, 0, 1, 1, 3])
    window = opens, opens + draw.randint(2, 7)
    length, gap = window[1] - window[0] + draw.randint(0, 4), draw.randint(1, 3)
    control_days = None
    if kind in ("later days", "self"):
        control_days = window[1] + gap, window[1] + gap + length
    if kind == "self" and draw.random() < 0.5:
        control_days = opens - gap - length, opens - gap
    return oracle.Rules(
        window=window,
        control_days=control_days,
        ratio=draw.choice([1, 1, 1.25]),
        today=draw.choice([22, 35, 200]),
        lag=draw.choice([0, 4]),
        dose_lag=draw.choice([0, 0, 3, 6]),
        each=draw.random() < 0.5,
        strata=draw.choice([(), ("site",), ("arm",), ("arm", "site")]),
        match=draw.choice([(), ("sex",), ("site", "sex")]),
    )


def plan_for(kind, rules, folder):
    effect = {"window_days": list(rules.window), "acceptable_ratio": rules.ratio}
    if rules.control_days:
        effect["control_days"] = list(rules.control_days)
    subjects = {
        "until": "until",
        "strata": list(rules.strata),
        "lag_days": rules.dose_lag,
        "doses": "each" if rules.each else "first",
    }
    tables = {"lag_days": rules.lag}
    if kind in ("person-days", "subjects"):
        (folder / "rates.csv").write_text(RATES, "utf-8")
        tables["background"] = {
            "path": str(folder / "rates.csv"),
            "effect": "outcome",
            "rate": "rate",
            "per": "1000 person-days" if kind == "person-days" else "100 subjects",
            "match": {"ages": "age", "gender": "sex"},
        }
        return plan_of("background", effect, subjects, **tables)
    if kind == "self":
        return plan_of("self", effect, subjects, **tables)
    where = {"where": {"arm": "placebo"}} if kind == "placebo" else {}
    control = where | {"match": list(rules.match)}
    return plan_of("control", effect, subjects, control=control, **tables)


def tables_of(people, draw):
    doses = [
        (str(i), day(dose), p.age, p.sex, p.site, p.arm, day(p.until))
        for i, p in enumerate(people)
        for dose in p.doses
    ]
    onsets = [(i, onset) for i, p in enumerate(people) for onset in p.onsets]
    draw.shuffle(doses)
    draw.shuffle(onsets)
    columns = ["id", "date", "age", "sex", "site", "arm", "until"]
    subjects = pl.DataFrame(doses, columns, orient="row", schema_overrides={"until": pl.Date})
    return subjects, rashes(*onsets)


def oracle_days(kind, people, rules):
    everyone = list(oracle.subjects_of(people, rules))
    placebo = [s for s in everyone if s.person.arm == "placebo" and kind == "placebo"]
    exposed = [s for s in everyone if s.person.arm != "placebo" or kind != "placebo"]
    shared = [column for column in rules.strata if column != "arm"]
    for stratum, own in oracle.by_stratum(exposed, rules).items():
        if kind == "person-days":
            found = oracle.per_person_time(own, rate_of, rules)
        elif kind == "subjects":
            found = oracle.per_subject(own, lambda p: rate_of(p) and 10 * rate_of(p), rules)
        elif kind == "self":
            found = oracle.against_self(own, rules)
        else:
            theirs = [s for s in placebo if s.values(shared) == own[0].values(shared)]
            found = oracle.against_controls(own, theirs if kind == "placebo" else own, rules)
        yield stratum, *found


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["person-days", "subjects", "placebo", "later days", "self"])
def test_each_baseline_equals_the_oracle(kind, tmp_path):
    alerts = losses = 0
    for seed in range(SEEDS):
        draw = random.Random(f"{kind} {seed}")
        rules = draw_rules(draw, kind)
        people = draw_people(draw, rules)
        plan = plan_for(kind, rules, tmp_path)
        found = analyse(plan, *tables_of(people, draw), rules.today)
        lost = 0
        for stratum, days, lost_here in oracle_days(kind, people, rules):
            lost += lost_here
            own = pl.col("stratum").fill_null("") == stratum
            status = {row["cycle"]: row for row in found.status.filter(own).rows(named=True)}
            cycles = watch_series([each for _, each in days], 3 / rules.ratio, 0.05)
            for cycle in (cycle for cycle in cycles if cycle.cycle == 1 or cycle.expected):
                row = status[cycle.cycle]
                assert (row["cases"], row["expected"], row["evidence"]) == pytest.approx(
                    (cycle.cases, cycle.expected, cycle.evidence)
                ), (seed, stratum, rules)
            crossings = [day(days[c.alert][0]) for c in cycles if c.alert is not None]
            assert found.alerts.filter(own)["crossed_on"].to_list() == crossings, seed
            alerts += len(crossings)
        said = texts(found, "no-background-rate") + texts(found, "cases-not-compared")
        assert sum(map(int, re.findall(r"cannot count: (\d+)", said))) == lost, seed
        losses += lost
    assert alerts and losses
