"""With no denominator, the subjects are the reports in the event list."""

from pipelines.errors import InputError
from schemas.plan import Plan
from schemas.sources import Events, Source, Subjects


def _from_events(events: Events, own: Subjects | None) -> Subjects:
    keys = {key: getattr(events, key) for key in Source.model_fields}
    return (own or Subjects()).model_copy(update=keys | {"date": events.date or events.reported})


def takes_subjects_from_events(plan: Plan) -> bool:
    """Of a plan as written: no [subjects], or one with only such keys as `ties` and `describe`."""
    own = plan.subjects.model_fields_set if plan.subjects else set()
    return plan.basis == "reports" and own.isdisjoint({"count", *Source.model_fields})


def subjects_are_reports(plan: Plan) -> bool:
    """Of a resolved plan: whether [subjects] says of its rows only what it takes from [events]."""
    subjects, events = plan.subjects, plan.events
    if not (subjects and events) or subjects.count or plan.basis != "reports":
        return False
    return dict(subjects) == dict(_from_events(events, subjects))


def with_subjects(plan: Plan) -> Plan:
    if plan.events and takes_subjects_from_events(plan):
        return plan.model_copy(update={"subjects": _from_events(plan.events, plan.subjects)})
    if plan.subjects:
        return plan
    if not plan.events:
        raise InputError("The plan names no data. Add [subjects] with a `path`, or a `preset`.")
    raise InputError(
        "The plan has [events] but no [subjects], and an event list is no denominator. Add "
        '[subjects] with everyone exposed, or set basis = "reports" to monitor shares of reports.'
    )
