"""Ledgers that release 0.1.0 made carry on, through the results that are now corrected."""

from pathlib import Path

import pytest

import pairwatch
from pipelines.errors import InputError
from tests.campaigns import read_log
from tests.pipelines.ledger import feeds
from tests.pipelines.ledger.databases import dump, restore, sql

pytestmark = pytest.mark.slow
UPGRADED = "upgraded from 0.1.0"


class Upgraded:
    def __init__(self, folder, name):
        self.plan, self.out = getattr(feeds, name)(folder), folder / "out"
        script = Path(__file__).parent / "format_1" / f"{name}.sql"
        self.ledger = restore(self.out / "ledger.sqlite", script)
        (self.line,) = (row[0] for row in sql(self.ledger, "SELECT record FROM alert_changes"))
        (self.out / "alerts.jsonl").write_text(f"{self.line}\n")

    def run(self, **options):
        return pairwatch.run(self.plan, out=self.out, as_of=feeds.AS_OF, **options)

    def refusal(self):
        before = dump(self.ledger)
        with pytest.raises(InputError) as caught:
            self.run()
        assert dump(self.ledger) == before
        return str(caught.value)


def named(summary, cause):
    return any(UPGRADED in warning and cause in warning for warning in summary.warnings)


def test_an_unchanged_plan_carries_on_with_no_change_and_no_word(tmp_path):
    site = Upgraded(tmp_path, "line_list")
    for summary in (site.run(dry_run=True), site.run()):
        assert (summary.alerts, summary.raised, summary.revised) == (1, 0, 0)
        assert not named(summary, "")
    assert (site.out / "alerts.jsonl").read_text() == f"{site.line}\n"


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ('date = "given"', 'date = "given", doses = "each"', 'doses was not set, is now "each"'),
        ('date = "given"', 'date = "given", ties = "shuffled"', "ties was not set"),
        ('y = "rash"', 'y = "rash"\nrule = "lasting"', 'rule was "exact", is now "lasting"'),
    ],
)
def test_a_new_key_is_a_change_and_the_way_forward_works(tmp_path, old, new, words):
    site = Upgraded(tmp_path, "line_list")
    text = site.plan.read_text().replace(old, new)
    site.plan.write_text(text)
    assert words in site.refusal()
    site.plan.write_text(text.replace('"spring"', '"spring 2"'))
    site.out = tmp_path / "new"
    assert site.run(ledger=str(site.ledger)).raised == 1


def test_a_cut_file_withdraws_nothing_on_the_night_of_the_upgrade(tmp_path):
    site, events = Upgraded(tmp_path, "line_list"), tmp_path / "events.csv"
    events.write_text("".join(events.read_text().splitlines(keepends=True)[:65]))
    message = site.refusal()
    assert "usable events fell from 106 to 64" in message
    assert UPGRADED not in message


@pytest.mark.parametrize(("name", "cause"), [("totals", "day's total"), ("vaers", "(rows: 1)")])
def test_an_alert_that_the_upgrade_moves_has_the_cause_named_once(tmp_path, name, cause):
    site = Upgraded(tmp_path, name)
    summary = site.run()
    assert (summary.raised, summary.revised, summary.withdrawn) == (0, 1, 0)
    assert named(summary, cause)
    assert not named(site.run(), "")


def test_a_fall_that_the_upgrade_makes_has_its_cause_and_is_accepted_once(tmp_path):
    site = Upgraded(tmp_path, "faers")
    message = site.refusal()
    for words in ("fell from 100 to 80", UPGRADED, "follow-ups", "--accept-drop"):
        assert words in message
    assert named(site.run(accept_drop=True), "follow-ups")
    assert not named(site.run(), "")
    assert [record["change"] for record in read_log(site.out)] == ["raised", "withdrawn"]
