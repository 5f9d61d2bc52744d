import json
from datetime import date, timedelta

import pytest

from pipelines.errors import InputError
from pipelines.ingest.parts import InputFile
from pipelines.ledger import Feed, Ledger
from tests.pipelines.ledger.databases import dump, sql
from tests.pipelines.ledger.nights import (
    DEFINITION,
    PAIRS,
    alert,
    lasting_alert,
    night,
    run,
    told,
)


def refused(place, snapshot, out=None, **options):
    before = dump(place)
    with pytest.raises(InputError) as caught:
        run(place, snapshot, out, **options)
    assert dump(place) == before
    return str(caught.value)


def itch(**settings):
    return PAIRS | {"itch+rash": DEFINITION | settings}


def test_a_changed_pair_is_refused_with_its_old_and_new_values(place):
    run(place, night(1))
    changed = night(2, alert("a"), definitions=itch(alpha=0.1, **{"x.window_days": (0, 7)}))
    message = refused(place, changed, accept_drop=True)
    assert (
        "itch+rash: alpha was 0.05, is now 0.1; x.window_days was not set, is now [0, 7]" in message
    )
    assert "fever+rash" not in message
    with pytest.raises(InputError, match="under way"):
        Ledger(place).record(changed, dry_run=True)


def test_a_pair_may_be_added_and_is_then_under_way(place):
    run(place, night(1, definitions={"fever+rash": DEFINITION}))
    run(place, night(2))
    refused(place, night(3, definitions=itch(alpha=0.1)))


def test_a_retired_pair_must_come_back_as_it_was(place):
    run(place, night(1))
    run(place, night(2, definitions={"fever+rash": DEFINITION}))
    assert "retired earlier" in refused(place, night(3, definitions=itch(alpha=0.1)))
    run(place, night(3))


@pytest.mark.parametrize("empty", [{"subjects": 0, "events": 0}, {"unstarted": ["itch+rash"]}])
def test_a_pair_may_change_until_it_sees_a_subject(place, empty):
    run(place, night(1, **empty))
    run(place, night(2, definitions=itch(alpha=0.1)))
    run(place, night(3, definitions=itch(alpha=0.1), **empty), accept_drop=True)
    assert "was 0.1, is now 0.05" in refused(place, night(4))


def test_a_key_that_the_ledger_lacks_counts_as_not_set(tmp_path):
    place = tmp_path / "l"
    run(place, night(1))
    message = refused(place, night(2, definitions=itch(**{"subjects.doses": "each"})))
    assert 'subjects.doses was not set, is now "each"' in message
    assert "new `name`" in message
    assert "new effect name" not in message
    run(place, night(2, definitions=itch(spending=None, until="", where={}, days=[])))


def test_an_open_key_may_appear_and_is_guarded_from_then_on(tmp_path):
    place = tmp_path / "l"
    run(place, night(1))
    run(place, night(2, definitions=itch(ja="yes"), open_keys=["ja"]))
    run(place, night(3))
    assert "ja was" in refused(place, night(4, definitions=itch(ja="no"), open_keys=["ja"]))


def test_of_long_lists_and_tables_only_the_differences_are_shown(tmp_path):
    terms = [f"term {n}" for n in range(5000)]
    rates = {f"band {n}": n / 10 for n in range(2000)}
    run(tmp_path / "l", night(1, definitions=itch(terms=terms, rates=rates)))
    few = itch(terms=[*terms[1:], "hives"], rates=rates | {"band 7": 0.8})
    words = 'terms gained "hives" and lost "term 0"; rates.band 7 was 0.7, is now 0.8\n'
    assert words in refused(tmp_path / "l", night(2, definitions=few))
    for many in (
        itch(terms=["hives"], rates=dict.fromkeys(rates, 1)),
        itch(terms=None, rates=None),
        itch(**rates),
    ):
        assert len(refused(tmp_path / "l", night(2, definitions=many))) < 800


def test_many_changed_pairs_make_a_short_message(tmp_path):
    run(tmp_path / "l", night(1, definitions={f"x+y{n}": {"alpha": 0.05} for n in range(1000)}))
    changed = night(2, definitions={f"x+y{n}": {"alpha": 0.1} for n in range(1000)})
    message = refused(tmp_path / "l", changed)
    assert "995 more" in message
    assert len(message.splitlines()) < 10


def test_an_earlier_date_is_allowed_only_as_a_dry_run(place):
    run(place, night(5, alert("a")))
    message = refused(place, night(4, subjects=10), accept_drop=True)
    assert all(word in message for word in ("2025-03-04", "2025-03-05", "--dry-run"))
    assert message.index("--dry-run") < message.index("fresh ledger") < message.index("[webhook]")
    back = Ledger(place).record(night(4, subjects=10), dry_run=True)
    assert told(back.changes) == [("a", 2, "withdrawn")]
    assert "looks back" in back.notices[0].text
    assert not run(place, night(5, alert("a"))).changes


@pytest.mark.parametrize(
    ("allowed", "too_few", "words"),
    [
        ({"subjects": 950}, {"subjects": 949}, "subjects fell from 1,000 to 949"),
        ({"events": 50}, {"events": 49}, "usable events fell from 100 to 49"),
    ],
)
def test_a_drop_must_be_accepted(place, allowed, too_few, words):
    run(place, night(1, alert("a")))
    assert Ledger(place).record(night(2, **allowed), dry_run=True).changes
    message = refused(place, night(2, **too_few))
    assert words in message
    assert "--accept-drop" in message
    with pytest.raises(InputError, match=words):
        Ledger(place).record(night(2, **too_few), dry_run=True)
    accepted = run(place, night(2, **too_few), accept_drop=True)
    assert told(accepted.changes) == [("a", 2, "withdrawn")]
    assert words in accepted.notices[0].text
    run(place, night(3, **too_few))
    assert sql(place, "SELECT drop_accepted FROM runs ORDER BY id") == [(0,), (1,), (0,)]


def files(*names):
    return {"inputs": [InputFile(name, "0" * 64, 1) for name in names]}


def test_a_new_daily_drop_does_not_hide_a_missing_one(place):
    run(place, night(1, alert("a"), **files("mon", "tue", "wed", "thu")))
    assert "missing (tue)" in refused(place, night(2, **files("mon", "wed", "thu", "fri")))


def test_a_missing_file_withdraws_no_alert_unless_accepted(place):
    run(place, night(1, alert("a"), **files("old", "jan", "feb\udcff", "mar")))
    run(place, night(2, alert("a"), **files("jan", "feb\udcff", "mar")))
    assert Ledger(place).record(night(3, **files("jan", "feb", "apr")), dry_run=True).changes
    fewer = night(3, **files("feb\udcff", "mar"))
    words = "input files have gone missing (jan)"
    assert words in refused(place, fewer)
    assert words in refused(place, fewer, dry_run=True)
    accepted = run(place, fewer, accept_drop=True)
    assert told(accepted.changes) == [("a", 2, "withdrawn")]
    assert words in accepted.notices[0].text
    assert sql(place, "SELECT drop_accepted FROM runs ORDER BY id") == [(0,), (0,), (1,)]


@pytest.mark.parametrize(("cycle", "reached", "enough"), [(1, 80, 40), (3, 322, 161)])
def test_an_alert_that_lost_most_of_its_subjects_is_not_withdrawn(place, cycle, reached, enough):
    kept = alert("b", stratum="other")

    def left_with(subjects):
        counts = {("fever+rash", "Zoë / 2", "fever"): subjects}
        return night(2, kept, subjects_in=lambda *key: counts[key])

    run(place, night(1, alert("a", cycle=cycle), kept))
    words = f"fever+rash in Zoë / 2 fell to {enough - 1}, where an alert had reached {reached}"
    assert words in refused(place, left_with(enough - 1))
    assert told(run(place, left_with(enough)).changes) == [("a", 2, "withdrawn")]


def test_a_date_far_ahead_is_refused_only_after_a_live_run(place):
    def ahead(days):
        return night(1, as_of=date.today() + timedelta(days))

    run(place, ahead(-3))
    run(place, ahead(0))
    assert "more than a year ahead" in refused(place, ahead(367))
    assert not Ledger(place).record(ahead(367), dry_run=True).changes
    run(place, ahead(366))
    run(place, ahead(5000))


def test_a_share_of_alpha_that_moves_with_the_number_of_pairs_is_explained(place):
    def sharing(day, share, *names, beta=0.1):
        definition = {"alpha per cycle": share, "beta": beta}
        return night(day, definitions=dict.fromkeys(names, definition))

    run(place, sharing(1, 0.025, "a+b", "a+c", "a+z"))
    run(place, sharing(2, 0.025, "a+b", "a+c"))
    assert "`alpha` to 1/2 times" in refused(place, sharing(3, 0.05, "a+b"))
    assert "`alpha` to 3/2 times" in refused(place, sharing(3, 0.05 / 3, "a+b", "a+c", "a+d"))
    assert "alpha_scope" not in refused(place, sharing(3, 0.05, "a+b", "a+c"))
    assert "alpha_scope" not in refused(place, sharing(3, 0.025, "a+b", beta=0.2))


def test_a_log_from_another_ledger_is_not_overwritten(new_place, tmp_path):
    out = tmp_path / "out"
    run(new_place(), night(1, alert("a")), out)
    published = (out / "alerts.jsonl").read_bytes()
    empty, swapped = new_place(), new_place()
    run(swapped, night(1, alert("a")))
    for place in (empty, swapped):
        assert "does not know" in refused(place, night(2, alert("a")), out)
        with pytest.raises(InputError, match="does not know"):
            Ledger(place).record(night(2), dry_run=True, alert_log=out / "alerts.jsonl")
    assert "alerts of the plan spring" in refused(swapped, night(2, plan="autumn"), out)
    assert (out / "alerts.jsonl").read_bytes() == published


def test_a_ledger_restored_from_an_old_backup_is_noticed(tmp_path):
    place = tmp_path / "ledger.sqlite"
    run(place, night(1, alert("a")), tmp_path)
    backup = place.read_bytes()
    run(place, night(2, alert("a"), alert("b")), tmp_path)
    place.write_bytes(backup)
    assert "from line 2" in refused(place, night(3, alert("a"), alert("b")), tmp_path)


@pytest.mark.parametrize(
    "spoil",
    [
        lambda text: "",
        lambda text: text[:-20],
        lambda text: text.partition("\n")[2],
        lambda text: "\ufeff" + text.replace("\n", "\r\n"),
        lambda text: "".join(json.dumps(json.loads(line)) + "\n" for line in text.splitlines()),
    ],
    ids=["emptied", "cut", "rotated", "windows", "reformatted"],
)
def test_a_log_that_holds_nothing_unknown_is_put_right(tmp_path, spoil):
    log = tmp_path / "alerts.jsonl"
    run(tmp_path / "l", night(1, alert("a"), alert("b")), tmp_path)
    whole = log.read_bytes()
    log.write_bytes(spoil(whole.decode()).encode())
    run(tmp_path / "l", night(2, alert("a"), alert("b")), tmp_path)
    assert log.read_bytes() == whole


@pytest.mark.parametrize("content", [b"my notes\n", b"[1]\n", b"\xff\xfe\x00"])
def test_some_other_file_of_that_name_is_not_overwritten(tmp_path, content):
    (tmp_path / "alerts.jsonl").write_bytes(content)
    assert "move the file away" in refused(tmp_path / "l", night(1), tmp_path)
    assert not (tmp_path / "l").exists()


@pytest.mark.parametrize(
    ("before", "allowed", "too_few", "words"),
    [
        (Feed(1000, 200), Feed(1000, 190), Feed(1000, 189), "[events] fell from 200 to 189"),
        (Feed(1000, 20), Feed(1000, 15), Feed(1000, 14), "[events] fell from 20 to 14"),
        (Feed(1000, 10), Feed(1000, 7), Feed(1000, 6), "[events] fell from 10 to 6"),
        (Feed(1000, 20), Feed(990, 20), Feed(989, 20), "[subjects] fell from 1,000 to 989"),
        (Feed(60), Feed(60, daily_totals=True), Feed(59, daily_totals=True), "from 60 to 59"),
    ],
)
def test_a_withdrawal_may_come_with_only_a_small_fall_in_rows(
    tmp_path, before, allowed, too_few, words
):
    place = tmp_path / "l"
    run(place, night(1, alert("a"), feed=before))
    assert Ledger(place).record(night(2, feed=allowed), dry_run=True).changes
    (warned,) = Ledger(place).record(night(2, alert("a"), feed=too_few), dry_run=True).notices
    assert warned.code == "rows-fell" and words in warned.text
    assert words in refused(place, night(2, feed=too_few))
    accepted = run(place, night(2, feed=too_few), accept_drop=True)
    assert told(accepted.changes) == [("a", 2, "withdrawn")]


def test_a_file_that_shrinks_a_little_each_night_withdraws_nothing(place):
    for day, rows in enumerate((200, 192, 185), 1):
        assert not run(place, night(day, alert("a"), alert("b"), feed=Feed(1000, rows))).notices
    shrunk = night(4, alert("b"), feed=Feed(1000, 184))
    assert "2025-03-01, the rows of [events] fell from 200 to 184" in refused(place, shrunk)
    run(place, shrunk, accept_drop=True)
    assert told(run(place, night(5, feed=Feed(1000, 184))).changes) == [("b", 2, "withdrawn")]


def test_a_fall_from_before_an_alert_was_raised_does_not_keep_it(tmp_path):
    run(tmp_path / "l", night(1, feed=Feed(1000, 200)))
    run(tmp_path / "l", night(2, alert("a"), feed=Feed(1000, 150)))
    assert told(run(tmp_path / "l", night(3, feed=Feed(1000, 150))).changes)[0][2] == "withdrawn"


def test_a_cut_file_does_not_end_an_excess(tmp_path):
    place, ended = tmp_path / "l", lasting_alert("a", ended_on=date(2025, 2, 28))
    run(place, night(1, lasting_alert("a"), feed=Feed(1000, 200)))
    assert "fell from 200 to 110" in refused(place, night(2, ended, feed=Feed(1000, 110)))
    assert told(run(place, night(2, ended, feed=Feed(1000, 200))).changes) == [("a", 2, "revised")]


def test_the_guards_take_a_lasting_pair_of_one_effect(tmp_path):
    def lasting(day, *alerts, subjects=1000):
        return night(
            day,
            *alerts,
            definitions={"fever": {}},
            designs={"fever": {"x": {"effect": "fever"}}},
            cycle_lengths={},
            subjects_in=lambda *place: subjects,
        )

    run(tmp_path / "l", lasting(1, lasting_alert("a", pair="fever", cycle=3)))
    assert "had reached 80" in refused(tmp_path / "l", lasting(2, subjects=39))
    assert told(run(tmp_path / "l", lasting(2, subjects=40)).changes) == [("a", 2, "withdrawn")]


def test_a_fall_on_the_same_input_is_put_down_to_an_upgrade(tmp_path):
    run(tmp_path / "l", night(1, version="0.1.0"))
    assert "upgraded from 0.1.0" in refused(tmp_path / "l", night(1, events=10))
    assert "upgraded" not in refused(tmp_path / "l", night(2, events=10))
    run(tmp_path / "l", night(1))
    assert "upgraded" not in refused(tmp_path / "l", night(1, events=10))
