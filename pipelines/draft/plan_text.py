"""Drafting a commented plan from files. The rates are left for the analyst to fill in."""

import glob
import json
import os
import re
import textwrap
import unicodedata
from collections.abc import Iterable, Sequence
from pathlib import Path

import polars as pl

from pipelines.draft.column_guesses import Guess, commonest
from pipelines.errors import InputError
from pipelines.ingest.formats.archives import members_of, reading
from pipelines.ingest.formats.detect import read_table
from pipelines.ingest.formats.paths import expand, locate, shown
from pipelines.ingest.formats.raw_table import ForeignFile, Request
from pipelines.ingest.parts import JOIN
from pipelines.ingest.presets import cdisc, faers, vaers
from pipelines.ingest.presets.folders import files_under, find_pieces
from pipelines.ingest.sources import find_sources, read_source, resolve_plan
from pipelines.planfile import parse_plan
from schemas.text import fold

_PROSE = re.compile(r"(?i)^(readme|licen[cs]e)|\.(md|toml)$")
_ABOUT = {
    "adam": "CDISC ADaM: dosed subjects by actual arm, and treatment-emergent events.",
    "sdtm": "CDISC SDTM: dosed subjects by actual arm, and treatment-emergent events.",
    "vaers": "VAERS has no denominator, so a rate is a share of reports.",
    "faers": "FAERS has no denominator, so a rate is a share of reports.",
}
_WHERE = {
    "adam": '# where = { SEX = "F" }',
    "sdtm": '# where = { SEX = "F" }',
    "vaers": '# where = { VAX_TYPE = "FLU4" }  # the vaccine to watch',
    "faers": '# where = { prod_ai = "RISPERIDONE" }  # the suspect drug to watch',
}


def draft_plan(given: Sequence[Path], home: Path) -> str:
    """A plan for these files or folders, with paths relative to `home`."""
    files: list[Path] = []
    for name in map(str, given):
        path = locate(name, home)
        with reading(name):
            files += files_under(path) if path.is_dir() else expand([name], home, "FILE")
    files = list(dict.fromkeys(files))
    lines = [
        f"name = {_quoted(_slug(locate(str(given[0]), home).stem, '-') or 'plan')}",
        "# A draft: save it in this folder, check each guess, and run `pairwatch check` on it.",
    ]
    lines += _preset(files, home) or _tables(_guesses(files, home))
    return "\n".join(lines) + "\n"


def _preset(files: list[Path], home: Path) -> list[str] | None:
    trial = find_pieces(files, home, cdisc.FILES)
    kinds = {piece.kind for piece in trial}
    found = {
        "vaers": find_pieces(files, home, vaers.FILES),
        "faers": find_pieces(files, home, faers.FILES),
        "adam": [p for p in trial if p.kind in ("adsl", "adae") and kinds >= {"adsl", "adae"}],
        "sdtm": [p for p in trial if p.kind in ("dm", "ex", "ae") and kinds >= {"dm", "ae"}],
    }
    preset = next((name for name, pieces in found.items() if pieces), None)
    if preset is None:
        return None
    paths = {piece.member.path for piece in found[preset]}
    folder = shown(Path(os.path.commonpath(list(paths))), home)
    if len(paths) == 1 and not found[preset][0].member.entry:
        folder = shown(paths.pop().parent, home)
    # Named files win over the folder's first choice of format.
    named = {
        role: [shown(p.member.path, home) for p in found[preset] if p.kind in data_sets]
        for role, data_sets in (("subjects", ("adsl", "dm")), ("events", ("adae", "ae")))
    }
    tables = {
        role: {"path": names[0]}
        for role, names in named.items()
        if len(names) == 1 and len(paths) > 1
    }
    probe = {"terms": ["?"], "acceptable": 0.1, "unacceptable": 0.2}
    keys = {"name": "draft", "preset": preset, "folder": folder, **tables}
    plan = parse_plan(keys | {"effects": {"x": probe, "y": probe}, "pairs": [{"x": "x", "y": "y"}]})
    sources = find_sources(resolve_plan(plan.at_home(home)))
    parts = (part for source in sources for part in read_source(source) if part.role == "events")
    cells = pl.concat(part.rows["terms"].cast(pl.String) for part in parts)
    lines = [f'preset = "{preset}"  # {_ABOUT[preset]}', _key("folder", folder), "", "[subjects]"]
    lines += [_key("path", tables["subjects"]["path"])] if "subjects" in tables else []
    lines += [_WHERE[preset]]
    lines += ["", "[events]", _key("path", tables["events"]["path"])] if "events" in tables else []
    return lines + _term_effects(commonest(cells.str.split(JOIN).explode(), None))


def _guesses(files: list[Path], home: Path) -> list[Guess]:
    groups: dict[frozenset[str], Guess] = {}
    refusal = InputError("There is no table in what was given. Name a line list, or its folder.")
    members = [member for file in files for member in members_of(file, shown(file, home))]
    for member in members:
        try:
            table = read_table(member, Request())
        except ForeignFile as error:
            refusal = error if len(members) == 1 else refusal
            continue
        if len(members) > 1 and _PROSE.search(member.filename):
            continue
        guess = groups.setdefault(frozenset(map(fold, table.header)), Guess(table, [], []))
        if (path := shown(member.path, home)) not in guess.paths:
            guess.paths.append(path)
        guess.members.extend([member.entry] if member.entry else [])
    if not groups:
        raise refusal
    return list(groups.values())


def _tables(guesses: list[Guess]) -> list[str]:
    events = max(guesses, key=lambda g: (bool(g.terms), bool(g.onset), -len(g.answers)))
    others = [guess for guess in guesses if guess is not events or not events.terms]
    subjects = max(
        others,
        key=lambda g: (bool(g.ids or g.count), bool(g.answers or g.dose_date), len(g.table.rows)),
        default=None,
    )
    unused = [
        g.table.file for g in guesses if g is not subjects and (g is not events or not g.terms)
    ]
    lines = _comment("Not used:", unused) if unused else []
    if subjects and not events.terms:
        return [*lines, *_subjects(subjects, subjects.ids), *_column_effects(subjects)]
    if subjects is None:
        lines += [
            "# An event list has no denominator, so a rate is a share of reports. If a file (even",
            "# this one) lists everyone exposed, add it as [subjects] and remove the next line.",
            'basis = "reports"',
        ]
        ids = events.ids
    else:
        shared = [name for name in subjects.values if name in events.table]
        ids = [name for name in subjects.ids if name in shared]
        if not (ids or subjects.ids or subjects.count):
            ids = [name for name in shared if name not in subjects.dates]
        lines += _subjects(subjects, ids or subjects.ids)
    dosed = events.dose_date if subjects is None or subjects.count else None
    lines += ["", "[events]  # a row for each event", *_files(events)]
    whose = events.person or next(iter(ids or events.ids), None)
    if subjects and ids and fold(ids[0]) != "id":
        whose = ids[0]
    lines += [_column("id", whose, "whose event it is", events.ids)]
    rivals = _rivals(events.term_columns, events.terms)
    lines += [f"{_key('term', events.terms)}  # what happened{rivals}"]
    lines += [_key("separator", events.separator)] if events.separator else []
    if dosed or (subjects and subjects.count):
        lines += [_column("date", dosed, "the day of the dose", events.dates)]
    lines += [_column("onset", events.onset, "the day it began, for `window_days`", events.dates)]
    known = "the day it became known, for --as-of"
    lines += [_column("reported", events.reported, known, events.dates), *_version(events)]
    lines += _date_order(events, dosed, events.onset, events.reported)
    return lines + _term_effects(events.commonest_terms())


def _subjects(guess: Guess, ids: list[str]) -> list[str]:
    lines = ["", "[subjects]  # everyone exposed, with or without an event", *_files(guess)]
    if guess.counts:
        lines += [_column("count", guess.count, "each day's own total", guess.counts)]
    if not guess.count:
        meaning = "without it, each row is a subject"
        lines += [_column("id", next(iter(ids), None), meaning, guess.ids), *_version(guess)]
    meaning = "the day of the dose, which orders the subjects"
    lines += [_column("date", guess.dose_date, meaning, guess.dates)]
    lines += [f"# {_key('strata', guess.strata[:1] or '', True)}  # watch each value apart"]
    return lines + _date_order(guess, guess.dose_date)


def _version(guess: Guess) -> list[str]:
    meaning = "of rows with one id, only the highest counts"
    return [f"# {_column('version', guess.version, meaning)}"] if guess.version else []


def _files(guess: Guess) -> list[str]:
    lines = [*_comment("Columns:", list(guess.values)), _key("path", _pattern(guess.paths))]
    if guess.members:
        lines += [_key("member", list(dict.fromkeys(guess.members)))]
    if "sheet" in guess.table.understood and len(guess.paths) == 1:
        lines += [_key("sheet", guess.table.understood["sheet"])]
    return lines


def _pattern(paths: list[str]) -> list[str]:
    """A glob for files that differ only in their numbers, so that tomorrow's is read too."""
    patterns = {re.sub(r"[0-9][0-9_-]*(?=[^/]*$)", "*", glob.escape(path)) for path in paths}
    return list(patterns) if len(paths) > 1 and len(patterns) == 1 else paths


def _date_order(guess: Guess, *columns: str | None) -> list[str]:
    if not guess.needs_date_order(columns):
        return []
    return ['# date_order = "dmy"  # or "mdy". Needed: the dates do not show which it is']


def _term_effects(terms: list[str]) -> list[str]:
    lines = ["", *_comment("The commonest terms:", terms)] if terms else []
    bodies = [[f"{_key('terms', term, True)}  # list every term that counts"] for term in terms[:2]]
    window = "# window_days = [0, 7]  # days from the dose; both ends count"
    bodies += [['# terms = [""]']] * (2 - len(bodies))
    return lines + _effects(terms, [[*body, window] for body in bodies])


def _column_effects(guess: Guess) -> list[str]:
    columns = guess.answers
    blank = '# blank = "no"  # needed if a blank means no: the column has only yeses'
    bodies = [[_key("column", c), *([blank] if guess.only_yeses(c) else [])] for c in columns[:2]]
    bodies += [['# column = ""  # a yes/no column; or add [events] and give `terms`']] * 2
    lines = ["", *_comment("Yes/no columns:", columns)] if columns else []
    return lines + _effects(columns, bodies[:2])


def _effects(sources: list[str], bodies: list[list[str]]) -> list[str]:
    names = [_slug(source, "_") for source in sources[:2]]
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
    return [*lines, "[[pairs]]", _key("x", names[0]), _key("y", names[1])]


def _column(key: str, column: str | None, meaning: str, among: Sequence[str] = ()) -> str:
    comment = meaning + _rivals(among, [column])
    return f"{'' if column else '# '}{_key(key, column or '')}  # {comment}"


def _rivals(among: Sequence[str], chosen: Sequence[str | None], most: int = 8) -> str:
    rivals = [_quoted(name[:80]) for name in among if name not in chosen]
    return f"; or {', '.join(rivals[:most])}{', ...' * (len(rivals) > most)}?" if rivals else ""


def _key(key: str, value: str | Sequence[str], as_list: bool = False) -> str:
    values = [value] if isinstance(value, str) else value
    if len(values) == 1 and not as_list:
        return f"{key} = {_quoted(values[0])}"
    return f"{key} = [{', '.join(map(_quoted, values))}]"


def _comment(title: str, names: Iterable[str], most: int = 80) -> list[str]:
    names = list(names)
    # A non-breaking space keeps each name on one line while the list is wrapped.
    listed = ", ".join(_quoted(name[:80]).replace(" ", "\u00a0") for name in names[:most])
    text = f"{title} {listed}{', ...' if len(names) > most else ''}"
    lines = textwrap.wrap(text, 96, break_long_words=False, break_on_hyphens=False)
    return ["# " + line.replace("\u00a0", " ") for line in lines]


def _quoted(text: str) -> str:
    """A TOML string with nothing in it that a terminal would act on."""
    return "".join(
        char if char.isprintable() else f"\\U{ord(char):08X}"
        for char in json.dumps(text, ensure_ascii=False)
    )


def _slug(text: str, joiner: str) -> str:
    return joiner.join(re.findall(r"[a-z0-9]+", _unaccented(text).lower()))[:40]


def _unaccented(text: str) -> str:
    return unicodedata.normalize("NFKD", text).encode("ascii", "ignore").decode()
