import pytest

from pipelines.errors import InputError
from pipelines.ingest.sources import resolve_plan
from tests.pipelines.ingest.reading import plan_of


@pytest.mark.parametrize(
    ("preset", "keys", "message"),
    [
        *(
            (preset, {"subjects": {"doses": "each"}}, "one date for each subject")
            for preset in ("adam", "sdtm", "vaers", "faers", "openfda")
        ),
        ("vaers", {"subjects": {"until": "DATEDIED"}}, "cannot use `until`"),
        ("vaers", {"events": {"report_id": "ORDER"}}, "cannot use `report_id`"),
        ("faers", {"events": {"onset_day": "days"}}, "cannot use `onset_day`"),
        ("openfda", {"events": {"study_day": "days"}}, "cannot use `study_day`"),
        ("openfda", {"x": {"terms": "Rash", "window_days": [0, 7]}}, "dates neither"),
    ],
)
def test_a_key_that_a_preset_cannot_honour_is_refused(preset, keys, message):
    with pytest.raises(InputError, match=message):
        resolve_plan(plan_of(preset=preset, folder=".", **keys))


def test_adam_may_come_from_a_database():
    tables = {name: {"database": "sqlite://", "query": name} for name in ("subjects", "events")}
    plan = resolve_plan(plan_of(preset="adam", **tables))
    assert (plan.subjects.path, plan.subjects.date) == ((), "TRTSDT")
