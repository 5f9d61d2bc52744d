"""`pairwatch run` on a small simulated campaign, through kills, races, guards and outages."""

import csv
import itertools
import json
from datetime import date, timedelta
from pathlib import Path

import pytest
import sqlalchemy as sa
from jsonschema import Draft202012Validator

import pairwatch
from pipelines.cli.main import main
from schemas.alert_record import json_schema
from tests.pipelines.ledger import forks
from tests.pipelines.ledger.databases import dump, sql
from tests.pipelines.ledger.receiver import SECRET, TOKEN

pytestmark = pytest.mark.slow

PLAN = """
name = "spring"
lag_days = 10
subjects = { path = "doses.csv", id = "person", date = "given" }
events = { path = "events.csv", id = "person", term = "reaction" }
effects.fever = { terms = ["Fever"], acceptable = 0.05, unacceptable = 0.2 }
effects.rash = { terms = ["Rash"], acceptable = 0.05, unacceptable = 0.2 }
effects.itch = { terms = ["Itch"], acceptable = 0.05, unacceptable = 0.2 }
webhook = { url_env = "HOOK_URL", secret_env = "HOOK_SECRET", retries = 0 }
[[pairs]]
x = "fever"
y = "rash"
limits = { n = 40, k_x = 2, k_y = 2 }
"""
MARK = "PATIENT"
# The limit is 2, so an effect alerts at its third case.
EARLY = {"Fever": [3, 5, 9], "Rash": [4, 20, 30]}
LATE = {"Fever": [3, 5, 7, 9], "Rash": [4, 20]}
FIRST = [("fever", "raised", 9), ("rash", "raised", 30)]
SECOND = [("fever", "revised", 7), ("rash", "withdrawn", 30)]
REPEATABLE = ("alerts.csv", "status.csv", "estimates.csv", "rejected.csv")


class Site:
    """A folder with the plan and its data, and the ledger that goes with it."""

    def __init__(self, folder, place):
        folder.mkdir()
        self.folder, self.place = folder, place
        self.out, self.plan = folder / "out", folder / "plan.toml"
        self.plan.write_text(PLAN)
        self.receive(EARLY)

    def receive(self, cases, subjects=40):
        doses = [f"{MARK}{n:03},{date(2025, 1, 1) + timedelta(n)}" for n in range(1, subjects + 1)]
        events = [f"{MARK}{n:03},{term}" for term in cases for n in cases[term] if n <= subjects]
        (self.folder / "doses.csv").write_text("\n".join(["person,given", *doses, ""]))
        (self.folder / "events.csv").write_text("\n".join(["person,reaction", *events, ""]))

    def command(self, *flags, as_of="2025-06-01"):
        places = ["--out", str(self.out), "--ledger", str(self.place), "--as-of", as_of]
        return ["run", str(self.plan), "--no-prefect", "--fail-on-alert", *places, *flags]

    def run(self, *flags, **options):
        return main(self.command(*flags, **options))

    def log(self):
        log = self.out / "alerts.jsonl"
        return [json.loads(line) for line in log.read_bytes().splitlines()] if log.exists() else []

    def files(self):
        return {path.name: path.read_bytes() for path in self.out.glob("*")}


@pytest.fixture
def site(tmp_path, place, receiver):
    return Site(tmp_path / "site", place)


def story(records):
    return [(record["effect"], record["change"], record["subjects"]) for record in records]


def test_nights_through_an_outage_of_the_receiver(site, receiver, capsys):
    receiver.answer = lambda record: 503
    assert site.run("--dry-run") == 3
    assert (dump(site.place), site.out.exists(), receiver.requests) == ({}, False, [])
    assert site.run() == 3
    assert b"2 alert changes are still queued" in site.files()["run.json"]
    site.receive(LATE)
    assert site.run() == 0
    receiver.answer = lambda record: 204
    assert site.run() == 0
    assert b"still queued" not in site.files()["run.json"]
    assert story(site.log()) == FIRST + SECOND
    got = [json.loads(body) for _, body in receiver.accepted]
    assert sorted(got, key=lambda r: r["effect"]) == sorted(site.log(), key=lambda r: r["effect"])
    for record in got:
        Draft202012Validator(json_schema()).validate(record)
    standing = csv.DictReader(site.files()["alerts.csv"].decode().splitlines())
    assert [(row["alert_id"], int(row["revision"])) for row in standing] == sql(
        site.place, "SELECT alert_id, revision FROM standing_alerts"
    )

    said = "".join(capsys.readouterr())
    assert "4 alert changes are still queued" in " ".join(said.split())
    stored = site.place.read_bytes() if isinstance(site.place, Path) else b""
    everything = b"".join([said.encode(), stored, repr(dump(site.place)).encode()])
    everything += b"".join(site.files().values())
    assert b"doses.csv" in everything
    for private in (MARK, TOKEN, SECRET.removeprefix("whsec_")):
        assert private.encode() not in everything
    if not stored and (password := sa.make_url(site.place).password):
        assert f":{password}@".encode() not in everything


def test_a_lost_secret_does_not_stop_the_alerts(site, receiver, monkeypatch):
    with monkeypatch.context() as patch:
        patch.delenv("HOOK_SECRET")
        assert site.run() == 3
    assert (story(site.log()), receiver.requests) == (FIRST, [])
    assert b"HOOK_SECRET" in site.files()["run.json"]
    assert site.run() == 0
    assert receiver.once_each() == site.log()


def test_each_guard_exits_2_and_changes_nothing(site, new_place, capsys):
    def refused(words, *flags, **options):
        capsys.readouterr()
        assert site.run(*flags, **options) == 2
        assert words in capsys.readouterr().err
        assert (dump(site.place), site.files()) == before

    assert site.run() == 3
    before = dump(site.place), site.files()
    refused("--dry-run", as_of="2025-05-31")
    refused("does not know", "--ledger", str(new_place()))
    for old, new in (("k_x = 2", "k_x = 3"), ('["Rash"]', '["Rash", "Hives"]'), ("0.05", "0.06")):
        site.plan.write_text(PLAN.replace(old, new))
        refused("under way")
    site.plan.write_text(PLAN)
    site.receive({"Fever": [3]})
    refused("usable events fell from 6 to 1")
    site.receive(EARLY, subjects=25)
    refused("subjects fell from 40 to 25")
    assert site.run("--accept-drop") == 0
    assert story(site.log()) == [*FIRST, ("rash", "withdrawn", 30)]


def test_a_pair_that_is_replaced_keeps_its_alerts(site):
    site.run()
    site.plan.write_text(PLAN.replace('y = "rash"', 'y = "itch"'))
    assert site.run() == 3
    assert story(site.log()) == [*FIRST, ("fever", "raised", 9)]
    rows = csv.DictReader(site.files()["alerts.csv"].decode().splitlines())
    assert sorted((row["pair"], row["retired"].lower()) for row in rows) == [
        ("fever+itch", "false"),
        ("fever+rash", "true"),
        ("fever+rash", "true"),
    ]
    assert b"retired" in site.files()["run.json"]


def test_a_pair_cannot_come_back_with_x_and_y_swapped(site, capsys):
    swapped = PLAN.replace('x = "fever"\ny = "rash"', 'x = "rash"\ny = "fever"')
    site.run()
    site.plan.write_text(swapped)
    assert site.run() == 2
    assert "rash+fever was fever+rash" in capsys.readouterr().err
    assert story(site.log()) == FIRST
    site.plan.write_text(PLAN.replace('y = "rash"', 'y = "itch"'))
    assert site.run() == 3
    assert "across the plan, leaving out retired pairs: " in capsys.readouterr().out
    site.plan.write_text(swapped)
    assert site.run() == 2


@pytest.mark.parametrize(
    ("small", "status"),
    [
        ([], 2),
        (["North,no,no"] * 2 + ["North,yes,"] * 18, 2),
        (["NORTH,no,no"] * 18 + ["NORTH,yes,no"] * 2, 0),
    ],
    ids=["stratum gone", "partner blank", "amended and respelt"],
)
def test_a_small_stratum_loses_its_alert_only_to_amendments(site, capsys, small, status):
    def receive(rows):
        rows = ["site,fever,rash", *rows, *["South,no,no"] * 1000, ""]
        (site.folder / "doses.csv").write_text("\n".join(rows))

    site.plan.write_text(
        'name = "spring"\nsubjects = { path = "doses.csv", strata = ["site"] }\n'
        'effects = { fever = { column = "fever" }, rash = { column = "rash" } }\n'
        + PLAN[PLAN.index("[[pairs]]") :]
    )
    receive(["North,no,no"] * 17 + ["North,yes,no"] * 3)
    assert site.run() == 3
    receive(small)
    assert site.run() == status
    assert ("fever+rash in North fell to" in capsys.readouterr().err) == bool(status)
    assert site.log()[-1]["change"] == ("raised" if status else "withdrawn")


def killed(command, point):
    forks.die_at(point)
    return main(command)


def test_a_killed_run_is_made_good_by_the_next(tmp_path, new_place, receiver):
    """Every fifth step, since test_crashes.py tries each one without the cost of a whole run."""
    ends = []
    for point in itertools.count(2, 5):
        site = Site(tmp_path / f"site {point}", new_place())
        receiver.accepted.clear()
        status = forks.status_of(forks.start(killed, site.command(), point))
        assert status in (3, forks.KILLED)
        left = site.files()
        finished = dump(site.place) and sql(site.place, "SELECT count(finished_at) FROM runs")[0][0]
        assert site.run() == (0 if finished else 3)
        assert story(site.log()) == FIRST
        assert receiver.once_each() == site.log()
        files = site.files()
        assert not [name for name in files if name.startswith(".")]
        assert all(left[name] == files[name] for name in REPEATABLE if name in left)
        ends.append([files[name] for name in REPEATABLE])
        if status == 3:
            break
    assert len(ends) > 5
    assert all(end == ends[-1] for end in ends)


def racer(command, barrier):
    barrier.wait()
    return main(command)


def test_of_runs_at_once_exactly_one_raises_the_alerts(site, receiver):
    barrier = forks.Barrier(3)
    racers = [forks.start(racer, site.command(), barrier) for _ in range(3)]
    assert sorted(map(forks.status_of, racers)) == [0, 0, 3]
    assert story(site.log()) == FIRST
    assert [json.loads(body) for _, body in receiver.requests] == site.log()


def test_a_missing_background_rate_can_be_added_but_none_changed(tmp_path):
    (tmp_path / "s.csv").write_text("day,age,fever\n2025-01-01,30,no\n2025-01-01,90,yes\n")
    (tmp_path / "plan.toml").write_text(
        'name = "p"\nsubjects = { path = "s.csv", date = "day" }\n'
        'background = { path = "r.csv", rate = "r", per = "1 subject", match = { band = "age" } }\n'
        'effects.fever = { column = "fever", against = "background", unacceptable_ratio = 2 }\n'
        'pairs = [{ x = "fever", rule = "lasting" }]'
    )

    def gaps(rates):
        (tmp_path / "r.csv").write_text("band,r\n" + rates)
        done = pairwatch.run(tmp_path / "plan.toml", out=tmp_path / "out", as_of="2025-01-02")
        return sum("no background rate" in warning for warning in done.warnings)

    assert gaps("0-64,0.1\n") == 1
    assert gaps("0-64,0.1\n65+,0.2\n") == 0
    for changed in ("0-64,0.1\n65+,0.3\n", "0-64,0.1\n"):
        with pytest.raises(pairwatch.InputError, match="background rates"):
            gaps(changed)
