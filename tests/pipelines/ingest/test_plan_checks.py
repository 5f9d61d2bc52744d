import pytest

from pipelines.errors import InputError
from pipelines.ingest.sources import resolve_plan
from pipelines.planfile import parse_plan

RATE = {"terms": "Fever", "acceptable": 0.1, "unacceptable": 0.2}
COLUMN = RATE | {"terms": None, "column": "fever"}
WINDOW = {"window_days": [0, 7]}
BACKGROUND = {"terms": "Fever", "against": "background", "unacceptable_ratio": 2}
CONTROL = BACKGROUND | WINDOW | {"against": "control"}
RATES = {"path": "r.csv", "rate": "rate", "per": "1000 person-years"}
RISKS = RATES | {"per": "1000 subjects"}
PLACEBO = {"where": {"arm": "Placebo"}}
TOTALS = {"id": None, "count": "n"}
DATED = {"date": "on"}
UNDATED = {"date": None}
BY_DAY = {"doses": "each", "lag_days": 3, "ties": "shuffled", "until": "end"}
QUERY = {"path": None, "database": "sqlite:///a.db", "query": "select 1"}


def resolved(x=RATE, y=None, subjects=None, events=None, rule="lasting", **keys):
    """A sound plan with some keys changed; None takes a key out."""

    def table(base, changes=None):
        return {key: value for key, value in (base | (changes or {})).items() if value is not None}

    plan = {
        "name": "test",
        "subjects": table({"path": "s.csv", "id": "id", "date": "on"}, subjects),
        "events": table({"path": "e.csv", "id": "id", "term": "term", "onset": "began"}, events),
        "effects": {"x": table(x), "y": table(y or x)},
        "pairs": [{"x": "x", "y": "y", "rule": rule}],
    }
    return resolve_plan(parse_plan(plan | keys))


@pytest.mark.parametrize(
    ("keys", "says"),
    [
        ({"subjects": UNDATED}, 'rule = "lasting".*needs `date`'),
        *(
            ({"subjects": UNDATED | {key: value}, "rule": "exact"}, f"{key}.*needs `date`")
            for key, value in BY_DAY.items()
        ),
        ({"subjects": {"doses": "each"}, "events": {"onset": None}}, "needs `onset`"),
        ({"subjects": {"describe": ["lot", "ID"]}}, "`describe`.*publish its id"),
        ({"subjects": {"describe": ["lot", "LOT"]}}, "twice"),
        ({"subjects": {"until": "end"}, "x": COLUMN}, "remove `until`"),
        ({"subjects": {"hide_below": 5}}, "`describe`"),
        ({"subjects": TOTALS | {"describe": "lot"}, "events": DATED}, "`describe` needs a row"),
        ({"subjects": TOTALS | {"until": "end"}, "events": DATED}, "`until` needs a row"),
        ({"x": COLUMN, "subjects": TOTALS, "events": DATED, "rule": "exact"}, '"lasting"'),
        ({"x": COLUMN | {"yes": "1"}, "subjects": TOTALS, "events": DATED}, "Remove `yes`"),
        ({"events": {"report_id": "report"}}, "no `version`"),
        ({"events": {"term": None}}, "needs `term`"),
        ({"x": RATE | WINDOW, "events": {"onset": None}}, "`onset_day` or `study_day`"),
        ({"x": RATE | WINDOW, "subjects": UNDATED, "rule": "exact"}, "needs `date`"),
        ({"x": RATE | {"where": {"grade": 3, "Grade": 4}}}, "twice"),
        ({"x": BACKGROUND, "background": RATES}, "needs `window_days`"),
        ({"x": BACKGROUND, "background": RISKS | {"path": []}}, r"\[background\] needs `path`"),
        ({"x": BACKGROUND, "background": RISKS | {"match": {"who": "id"}}}, "publish its id"),
        ({"x": BACKGROUND | WINDOW, "background": RATES, "basis": "reports"}, "reports are none"),
        ({"x": BACKGROUND, "y": BACKGROUND | {"terms": "Rash"}, "background": RISKS}, "`effect`"),
        ({"x": CONTROL, "control": PLACEBO | {"match": "ARM"}}, "Remove it from `match`"),
        ({"x": CONTROL, "control": PLACEBO, "subjects": TOTALS, "events": DATED}, "Add arm"),
    ],
)
def test_a_key_that_the_tables_cannot_serve_is_refused_with_the_remedy(keys, says):
    with pytest.raises(InputError, match=says):
        resolved(**keys)


@pytest.mark.parametrize(
    "keys",
    [
        {"subjects": QUERY, "events": QUERY},
        {"x": COLUMN | {"blank": "no"}, "subjects": TOTALS, "events": DATED},
        {"subjects": TOTALS | {"doses": "each"}, "events": DATED | {"onset": None}},
        {"x": BACKGROUND, "background": RISKS, "events": {"onset": None}},
        {"x": RATE | {"terms": None, "where": {"serious": "Y"}}, "events": {"term": None}},
        {
            "x": RATE | WINDOW,
            "subjects": UNDATED,
            "events": {"onset": None, "onset_day": "day"},
            "rule": "exact",
        },
    ],
)
def test_a_plan_that_has_what_it_needs_resolves_once_and_for_all(keys):
    plan = resolved(**keys)
    assert resolve_plan(plan) == plan


def test_reports_take_from_their_events_what_subjects_leaves_unsaid():
    own = {"path": None, "id": None, "date": None, "ties": "shuffled"}
    subjects = resolved(subjects=own, events=QUERY | {"reported": "came"}, basis="reports").subjects
    assert (subjects.query, subjects.date, subjects.ties) == ("select 1", "came", "shuffled")
