"""The draft's effects and their pair. The rates are left for the analyst to fill in."""

from collections.abc import Sequence

from pipelines.draft.column_guesses import Guess
from pipelines.draft.toml_lines import comment_lines, key_line, slug

_LASTING = 'rule = "lasting"  # watches everyone'


def term_effects(terms: list[str], dated: bool, windows: bool = True) -> list[str]:
    window = ["# window_days = [0, 7]  # days from the dose; both ends count"] if windows else []
    bodies = [
        [f"{key_line('terms', term, True)}  # list every term that counts", *window]
        for term in terms[:2]
    ]
    return _effects("The commonest terms:", terms, bodies, ['# terms = [""]', *window], dated)


def column_effects(guess: Guess) -> list[str]:
    dated = bool(guess.dose_date)
    if guess.count:
        columns = guess.case_counts
        bodies = [[f"{key_line('column', name)}  # that day's cases"] for name in columns[:2]]
        spare = ['# column = ""  # each day\'s cases; or add [events] and give `terms`']
        return _effects("Columns of counts:", columns, bodies, spare, dated, counted=True)
    columns = guess.effect_answers
    blank = 'blank = "no"  # the column has only yeses, so a blank is taken as no'
    bodies = [
        [key_line("column", c), *([blank] if guess.only_yeses(c) else [])] for c in columns[:2]
    ]
    spare = ['# column = ""  # a yes/no column; or add [events] and give `terms`']
    return _effects("Yes/no columns:", columns, bodies, spare, dated)


def _effects(
    title: str,
    sources: list[str],
    bodies: Sequence[list[str]],
    spare: list[str],
    dated: bool,
    counted: bool = False,
) -> list[str]:
    """`spare` stands for an effect that was not found. The lasting rule needs no second one."""
    bodies = [*bodies, spare, spare][: 1 if dated and len(bodies) == 1 else 2]
    names = [slug(source, "_") for source in sources[:2]]
    if len(set(names) - {""}) < len(bodies):
        names = ["first", "second"][: len(bodies)]
    lines = ["", *comment_lines(title, sources)] if sources else []
    lines += [
        "",
        "# Choose the effects, and take their rates from the label, trials or background rates.",
        "# Rates taken from the data being watched would void the test's promises.",
    ]
    for name, body in zip(names, bodies, strict=True):
        lines += [
            f"[effects.{name}]",
            *body,
            "# acceptable =  # a rate that should not alert; 5% is 0.05",
            "# unacceptable =  # a higher rate that must",
            "",
        ]
    lines += ["[[pairs]]", *map(key_line, "xy", names)]
    optional = (
        "" if counted or len(names) == 1 else "; remove it to test a fixed number of subjects"
    )
    return [*lines, _LASTING + optional] if dated else lines
