"""The draft's effects and their pair. The rates are left for the analyst to fill in."""

from pipelines.draft.column_guesses import Guess
from pipelines.draft.toml_lines import comment_lines, key_line, slug


def term_effects(terms: list[str], dated: bool, windows: bool = True) -> list[str]:
    lines = ["", *comment_lines("The commonest terms:", terms)] if terms else []
    bodies = [
        [f"{key_line('terms', term, True)}  # list every term that counts"] for term in terms[:2]
    ]
    window = ["# window_days = [0, 7]  # days from the dose; both ends count"] if windows else []
    bodies += [['# terms = [""]']] * (2 - len(bodies))
    return lines + _effects(terms, [body + window for body in bodies], dated)


def column_effects(guess: Guess) -> list[str]:
    dated = bool(guess.dose_date)
    if guess.count:
        columns = guess.case_counts
        bodies = [[f"{key_line('column', name)}  # that day's cases"] for name in columns[:2]]
        bodies += [['# column = ""  # each day\'s cases; or add [events] and give `terms`']] * 2
        lines = ["", *comment_lines("Columns of counts:", columns)] if columns else []
        return lines + _effects(columns, bodies[:2], dated)
    columns = guess.effect_answers
    blank = '# blank = "no"  # needed if a blank means no: the column has only yeses'
    bodies = [
        [key_line("column", c), *([blank] if guess.only_yeses(c) else [])] for c in columns[:2]
    ]
    bodies += [['# column = ""  # a yes/no column; or add [events] and give `terms`']] * 2
    lines = ["", *comment_lines("Yes/no columns:", columns)] if columns else []
    return lines + _effects(columns, bodies[:2], dated)


def _effects(sources: list[str], bodies: list[list[str]], dated: bool) -> list[str]:
    names = [slug(source, "_") for source in sources[:2]]
    if len(set(names) - {""}) < 2:
        names = ["first", "second"]
    lines = [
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
    lines += ["[[pairs]]", key_line("x", names[0]), key_line("y", names[1])]
    lasting = 'rule = "lasting"  # watches everyone; remove it to test a fixed number of subjects'
    return [*lines, lasting] if dated else lines
