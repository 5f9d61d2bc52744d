"""What a plan's tables must say for its effects to be found, before any file is opened."""

from collections.abc import Collection

from pipelines.errors import InputError
from pipelines.ingest.parts import Role
from pipelines.ingest.settings import same_files
from schemas.plan import Plan
from schemas.sources import Events, Source, Subjects
from schemas.text import fold


def reports_as_subjects(events: Events) -> Subjects:
    """With no denominator, the subjects are the reports in the event list."""
    keys = {key: getattr(events, key) for key in Source.model_fields}
    return Subjects().model_copy(update=keys | {"date": events.date or events.reported})


def with_subjects(plan: Plan) -> Plan:
    if plan.subjects:
        return plan
    if not plan.events:
        raise InputError("The plan names no data. Add [subjects] with a `path`, or a `preset`.")
    if plan.basis != "reports":
        raise InputError(
            "The plan has [events] but no [subjects], and an event list is no denominator. Add "
            '[subjects] with everyone exposed, or set basis = "reports" to monitor shares of '
            "reports."
        )
    return plan.model_copy(update={"subjects": reports_as_subjects(plan.events)})


def check_tables(plan: Plan, given: Collection[Role]) -> None:
    subjects, events = plan.subjects, plan.events
    assert subjects
    derived = bool(
        events
        and plan.basis == "reports"
        and subjects.model_dump() == reports_as_subjects(events).model_dump()
    )
    if plan.folder and not plan.preset:
        raise InputError("`folder` goes with `preset`. Add a preset, or use `path` in the tables.")
    if "events" in given and not events:
        raise InputError("An events frame needs [events] in the plan, with `id` and `term`.")
    for role, table in (("events", events), ("subjects", subjects)):
        if table:
            _check_table(role, table, role in given or plan.preset in ("vaers", "faers"))
    if events and not events.term:
        raise InputError("[events] needs `term`: the column or columns that name the event.")
    if events and not events.id:
        raise InputError("[events] needs `id`: the column that says whose event it is.")
    if subjects.count:
        _check_totals(plan, subjects, events)
    elif events and not subjects.id:
        raise InputError(
            "[subjects] needs `id`, by which its events are found. If its rows are daily totals, "
            "give `count` instead."
        )
    elif events and not derived and (events.date or events.strata):
        raise InputError(
            "`date` and `strata` in [events] describe the dose, and apply only where [subjects] "
            "has `count` or is left out. Move them to [subjects]; an event's own date is `onset`."
        )
    _check_effects(plan, subjects, events, derived or same_files(plan))
    unlisted = [column for column, values in plan.listed_strata.items() if not values]
    if plan.alpha_scope == "plan" and unlisted:
        raise InputError(
            'alpha_scope = "plan" must know how many strata there are before it sees data. '
            f"List the values of {', '.join(unlisted)} in `where`."
        )


def _check_table(role: str, table: Source, has_rows: bool) -> None:
    if not table.path and not has_rows:
        raise InputError(f"[{role}] needs `path`: a file, a glob or a list of them.")
    if table.version and not table.id:
        raise InputError(f"`version` in [{role}] needs `id`, to tell which rows it compares.")
    if table.id and fold(table.id) in map(fold, table.strata):
        raise InputError(
            f"`strata` in [{role}] names the `id` column, {table.id}, which would watch each "
            "subject alone and publish its id. Remove it from `strata`."
        )
    for key, columns in (("strata", table.strata), ("where", tuple(table.where))):
        if len(set(map(fold, columns))) < len(columns):
            raise InputError(f"`{key}` in [{role}] names a column twice. Keep one.")
        if not all(map(fold, columns)):
            raise InputError(f"`{key}` in [{role}] has a column with no name.")


def _check_totals(plan: Plan, subjects: Subjects, events: Events | None) -> None:
    cause = "With `count`, a row of [subjects] is a day's total"
    if subjects.id:
        raise InputError(f"{cause}, which has no `id`. Remove one of the two.")
    for name, effect in plan.watched.items():
        if effect.column:
            raise InputError(f"{cause}, so [effects.{name}] cannot use `column`. Give `terms`.")
    if not subjects.date:
        raise InputError(f"{cause}. Name the day's column with `date`.")
    if events and not events.date:
        raise InputError(f"{cause}, so [events] needs `date`: the day of the dose.")
    if events and len(events.strata) != len(subjects.strata):
        raise InputError(
            f"{cause}, so [events] needs `strata` that match those of [subjects] "
            f"({', '.join(subjects.strata) or 'none'})."
        )


def strata_in_step(plan: Plan) -> Plan:
    """Strata of [events] that share a name with those of [subjects] take the same place."""
    if not (plan.subjects and plan.events and plan.subjects.count):
        return plan
    theirs = [fold(column) for column in plan.subjects.strata]
    shared = {fold(column): column for column in plan.events.strata if fold(column) in theirs}
    others = (column for column in plan.events.strata if fold(column) not in shared)
    strata = tuple(shared.get(name) or next(others) for name in theirs)
    return plan.model_copy(update={"events": plan.events.model_copy(update={"strata": strata})})


def _check_effects(plan: Plan, subjects: Subjects, events: Events | None, one_table: bool) -> None:
    for name, effect in plan.watched.items():
        if effect.terms and not events:
            raise InputError(
                f"[effects.{name}] has `terms`, but the plan has no [events] to find them in. "
                "Add [events], or use `column` for a yes/no column of [subjects]."
            )
        if not effect.window_days:
            continue
        cause = f"[effects.{name}] has `window_days`"
        if not effect.terms or not events:
            raise InputError(f"{cause}, but a yes/no column has no onset. Remove it.")
        if not events.onset:
            raise InputError(f"{cause}, so [events] needs `onset`: the day the event began.")
        by_receipt = one_table and fold(subjects.date or "") == fold(events.reported or "")
        if not subjects.date or (by_receipt and plan.preset != "vaers"):
            raise InputError(f"{cause}, so the plan needs `date`: the day of the dose.")
