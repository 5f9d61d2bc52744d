"""Small invented exports, each with a trait of a real one, from the plan to the counts.

The right values are those of the README beside them, and can be counted by eye.
"""

import tomllib

import pytest

from pipelines.draft.plan_text import draft_plan
from pipelines.errors import InputError
from pipelines.planfile import parse_plan
from tests.pipelines.draft.drafts import with_rates
from tests.pipelines.ingest.presets.cohorts import assembled

pytestmark = pytest.mark.slow

RATES = {"acceptable": 0.01, "unacceptable": 0.03}
COUNTS = {
    "effects": {"a": RATES | {"column": "d1_fever"}, "b": RATES | {"column": "d1_rash"}},
    "pairs": [{"x": "a", "y": "b", "rule": "lasting"}],
}
HEADERS = {
    "subjects": {"columns": ["REPORT_ID", *"abcd"]},
    "events": {"columns": ["a", "REPORT_ID", *"bcd", "PT_NAME_ENG", "e"]},
}
CONTAINS = {"events": {"where": {"vaccine": {"contains": "Alfavax"}}}}


@pytest.fixture
def exports(shared):
    if not (shared / "cases").is_dir():
        pytest.skip("the small exports in ../shared are absent")
    return shared / "cases"


def outcome(folder, keys):
    """Subjects, then each effect's cases; and the warnings."""
    cohort, quality = assembled(parse_plan(keys).at_home(folder))
    return (cohort.size, *(counts.cases for counts in quality.effects.values())), quality.notices


def changed(folder, changes):
    keys = tomllib.loads((folder / "plan.toml").read_text(encoding="utf-8"))
    return keys | {k: keys[k] | v if isinstance(v, dict) else v for k, v in changes.items()}


@pytest.mark.parametrize(
    ("name", "changes", "right"),
    [
        ("later-dose", {"subjects": {"doses": "each"}}, (16, 4, 1)),
        ("where-list-cell", CONTAINS, (4, 3, 1)),
        ("terms-space", {"events": {"separator": " "}}, (8, 3, 3)),
        ("redcap-repeat-rows", {"subjects": {"where": {}}}, (8, 3, 0)),
        ("serial-1904", {}, (5, 3, 1)),
        ("jader", {}, (8, 4, 2)),
        ("deflate64", {}, (3, 1, 1)),
        ("init-separator", {"events": {"separator": ","}}, (5, 4, 2)),
        ("canada-no-header", HEADERS, (4, 1, 2)),
        ("aggregate-counts", COUNTS, (1000, 75, 9)),
        ("openfda-json", {}, (3, 2, 1)),
    ],
)
def test_the_right_key_gives_the_right_counts_and_no_warning(exports, name, changes, right):
    assert outcome(exports / name, changed(exports / name, changes)) == (right, ())


@pytest.mark.parametrize(
    ("name", "counts", "says"),
    [
        ("later-dose", (8, 1, 1), '3 case(s) in their windows, are not. Set doses = "each"'),
        ("where-list-cell", (2, 1, 1), 'contains = "Alfavax"'),
        ("terms-space", (8, 1, 1), 'separator = " "'),
        ("redcap-repeat-rows", (8, 0, 0), "leaves out a yes"),
        ("faers-no-reactions", (6, 1, 1), "no reaction for 4 of 4"),
        ("occur-no", (8, 0, 1), "only in rows that were left out"),
    ],
)
def test_what_may_be_missed_is_said(exports, name, counts, says):
    found, (notice,) = outcome(exports / name, changed(exports / name, {}))
    assert (found, notice.kind) == (counts, "unwatched")
    assert says in notice.text


@pytest.mark.parametrize(
    ("name", "says"),
    [
        ("swap-guard-off", "swapped day and month"),
        ("canada-no-header", "give `columns`"),
        ("aggregate-counts", 'rule = "lasting"'),
    ],
)
def test_what_cannot_be_read_is_refused_with_the_remedy(exports, name, says):
    with pytest.raises(InputError, match=says):
        outcome(exports / name, changed(exports / name, {}))


@pytest.mark.parametrize(
    ("name", "right"),
    [
        ("aggregate-counts", (1000, 75, 9)),
        ("canada-no-header", (4, 2, 1)),
        ("init-adam-refused", (2, 1)),
        ("init-aept", (2, 2, 1)),
        ("init-separator", (5, 4, 2)),
        ("jader", (8, 4, 2)),
        ("openfda-json", (3, 2, 1)),
        ("redcap-repeat-rows", (8, 3, 0)),
        ("terms-space", (8, 3, 3)),
    ],
)
def test_a_draft_needs_only_its_rates(exports, name, right):
    """Its effects are the commonest two."""
    folder = exports / name
    assert outcome(folder, with_rates(draft_plan([folder], folder)))[0] == right
