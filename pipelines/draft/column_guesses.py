"""What each column of a line list seems to be, from its name and its cells."""

import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import polars as pl

from pipelines.errors import InputError
from pipelines.ingest.cells.date_patterns import read_date
from pipelines.ingest.cells.dates import parse_dates
from pipelines.ingest.cells.terms import split_terms
from pipelines.ingest.cells.text import NOTHING, as_text, match_key
from pipelines.ingest.cells.yes_no import NO, UNKNOWN, YES
from pipelines.ingest.formats.raw_table import RawTable
from schemas.text import fold, tidy

# In each, the likelier names come first.
_PERSONS = r"^(usubjid|(subject|subj|patient|person|participant|recipient) ?(id|no|number)?)$"
_IDS = (
    r"^usubjid$",
    _PERSONS,
    r"^(case|report) ?(id|no|number)?$",
    r"^id$",
    r"^(?!study|site|lot|batch).*\b(id|identifier|local number)$",
)
_TERMS = (
    r"^(aedecod|pt|term|preferred term)$",
    r"\b(pt|preferred term)\b",
    r"reaction|symptom(?! ?(version|text))|side effect|\b(term|pt|aeterm|ae|adr)\b|event",
)
_DOSE_DATES = (r"trtsdt|rfxstdtc", r"dos(e|ing)|vacc|vax|given|admin|expos|treat|inject")
_ABOUT_TERMS = (
    r"severity|intensity|grade|serious(ness)?$|outcome|causal|relat|duration|action taken"
    r"|\b(status|site|location|source|reporter)\b"
)
_ONSETS = (r"onset|astdt|aestdtc", r"start|began", r"event|reaction")
_OTHER_DATES = (
    r"birth|dob|brth|death|consent|screen|enrol|random|expir|resol|recover|outcome|discharg"
    r"|\b(end|ended|stop|stopped|until|next|due|updated|modified)\b|(trte|en)dt[cm]?$"
)
_RECEIPTS = r"report|recei|recv"
_COUNTS = r"\b(doses|count|total|administered|n)\b"
_RUNNING = r"\bcum|running|to date|so far|\bytd\b"
_STRATA = r"trt01a$|\b(arm|product|vaccine|drug|brand|dose|lot|sex|treatment|group)\b"
_SAMPLE = 2_000


@dataclass(frozen=True)
class Guess:
    """Files with the same columns, judged by the first of them."""

    table: RawTable
    paths: list[str]
    members: list[str]

    @cached_property
    def values(self) -> dict[str, list[str]]:
        """Some of the distinct cells of each column that can be read, by its name."""
        values = {}
        for name in (tidy(name) for name in self.table.header if name in self.table):
            try:
                cells = as_text(self.table[name].gather_every(len(self.table.rows) // _SAMPLE + 1))
            except InputError:
                continue
            texts = cells.drop_nulls().unique().sort()
            values[name] = [text for text in texts if text.strip() and fold(text) not in NOTHING]
        return values

    @cached_property
    def dates(self) -> list[str]:
        def is_date(name: str, texts: list[str]) -> bool:
            if all(re.fullmatch(r"[0-9.]+", text) and text.count(".") < 2 for text in texts):
                return bool(re.search(r"date|dtc?$|\b(on|day|onset)$", _words(name)))
            meanings = [read_date(text) for text in texts[:: len(texts) // 100 + 1]]
            return sum(bool(m.span or m.orders) for m in meanings) >= 0.8 * len(meanings)

        return [name for name, texts in self.values.items() if texts and is_date(name, texts)]

    @cached_property
    def answers(self) -> list[str]:
        """The yes/no columns, those named like side effects first."""
        known = YES | NO | UNKNOWN
        columns = [
            name
            for name, texts in self.values.items()
            if texts and len(texts) < 20 and known.issuperset(map(match_key, texts))
        ]
        usual = r"fever|pain|ache|nause|rash|fatigue|vomit|dizz|swell|chill|myalg|itch"
        return list(dict.fromkeys([*_named(columns, usual), *columns]))

    @cached_property
    def term_columns(self) -> list[str]:
        """The columns that could hold terms, the likeliest first."""
        worded = [
            name
            for name, texts in self.values.items()
            if name not in (*self.dates, *self.answers, *self.ids)
            and (not texts or any(re.search(r"[^\W\d]{3}", text) for text in texts))
        ]
        # What only describes an event comes last, unless its name says that it holds the term.
        named = _named(worded, *_TERMS)
        return list(
            dict.fromkeys([*_named(named, *_TERMS[:2]), *_unnamed(named, _ABOUT_TERMS), *named])
        )

    @cached_property
    def terms(self) -> list[str]:
        """The column of terms, with any that are numbered like it or hold the other ones."""

        def stem(name: str) -> str:
            return re.sub(r"\b(other|additional|first|second|third)\b|[\W0-9]", "", _words(name))

        best = next((name for name in self.term_columns if self.values[name]), None)
        return [name for name in self.term_columns if best and stem(name) == stem(best)]

    @cached_property
    def ids(self) -> list[str]:
        return _named((name for name in self.values if name not in self.dates), *_IDS)

    @property
    def person(self) -> str | None:
        """An id whose name says that it is a person's, not a row's."""
        return next(iter(_named(self.ids, _PERSONS)), None)

    @property
    def version(self) -> str | None:
        return next(iter(_named(self.values, r"^(case ?|report )?(version|revision)$")), None)

    @property
    def onset(self) -> str | None:
        dates = _unnamed(self.dates, *_DOSE_DATES, _OTHER_DATES)
        surest = _named(dates, _ONSETS[0])
        return next(iter(surest or _named(_unnamed(dates, _RECEIPTS), *_ONSETS)), None)

    @property
    def reported(self) -> str | None:
        return next(iter(_named(_unnamed(self.dates, _ONSETS[0]), _RECEIPTS)), None)

    @property
    def dose_date(self) -> str | None:
        dates = _unnamed(self.dates, _OTHER_DATES)
        # In a table with no events, what starts is the treatment.
        starts = [] if self.terms else _named(_unnamed(dates, "onset|event|reaction"), "start")
        others = [name for name in dates if name not in (self.onset, self.reported)]
        return next(iter([*_named(others, *_DOSE_DATES), *starts, *others]), None)

    @property
    def counts(self) -> list[str]:
        """The columns that could be daily totals, the likeliest first."""
        numbers = (
            name
            for name, texts in self.values.items()
            if texts and all(re.fullmatch(r"[0-9 ,.]+", text) for text in texts)
        )
        named = [] if self.ids else _named(numbers, _COUNTS, r"\bdaily\b", _RUNNING)
        return _named(named, r"\b(daily|new|today)\b", r"^(?!.*total)", "")

    @property
    def count(self) -> str | None:
        return next(iter(_unnamed(self.counts, _RUNNING)), None)

    @property
    def strata(self) -> list[str]:
        few = (name for name, texts in self.values.items() if 1 < len(texts) <= 20)
        return [name for name in _named(few, _STRATA) if name not in (*self.dates, *self.ids)]

    @property
    def separator(self) -> str | None:
        cells = [text.strip() for name in self.terms for text in self.values[name]]
        terms = [term for text in cells for term in split_terms(text, None)]
        if mark := next((mark for mark in ";|" if any(mark in term for term in terms)), None):
            return mark
        if any("\n" in text and "<" not in text for text in cells):
            return "\n"
        # A comma separates if what lies around it also stands alone; else it is part of a term.
        alone = set(map(fold, terms))
        listed = any("," in term and alone.issuperset(map(fold, term.split(","))) for term in terms)
        return "," if listed else None

    def needs_date_order(self, columns: Iterable[str | None]) -> bool:
        try:
            parse_dates(self.table, filter(None, columns), None)
        except InputError:
            return True
        return False

    def only_yeses(self, column: str) -> bool:
        return NO.isdisjoint(map(match_key, self.values[column]))

    def commonest_terms(self) -> list[str]:
        cells = pl.concat(as_text(self.table[name]).alias("terms") for name in self.terms)
        return commonest(cells, self.separator)


def commonest(cells: pl.Series, separator: str | None, most: int = 15) -> list[str]:
    """The commonest terms, each in its commonest spelling."""
    counts: Counter[str] = Counter()
    spellings: dict[str, str] = {}
    tally = cells.cast(pl.String).alias("cell").drop_nulls().value_counts()
    for cell, count in tally.sort("count", "cell", descending=[True, False]).iter_rows():
        for term in split_terms(cell, separator):
            if fold(term) not in NOTHING | {"none"}:
                counts[spellings.setdefault(fold(term), term)] += count
    return sorted(counts, key=lambda term: (-counts[term], term))[:most]


def _words(name: str) -> str:
    return fold(re.sub(r"(?<=[a-z])(?=[A-Z])|[_.-]", " ", name))


def _named(names: Iterable[str], *patterns: str) -> list[str]:
    names = list(names)
    found = (name for pattern in patterns for name in names if re.search(pattern, _words(name)))
    return list(dict.fromkeys(found))


def _unnamed(names: Iterable[str], *patterns: str) -> list[str]:
    return [name for name in names if not _named([name], *patterns)]
