"""What each column of a line list seems to be, from its name and its cells."""

import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property

import polars as pl

from pipelines.draft.separators import list_mark
from pipelines.errors import InputError
from pipelines.ingest.cells.date_patterns import read_date
from pipelines.ingest.cells.dates import parse_dates
from pipelines.ingest.cells.terms import split_terms
from pipelines.ingest.cells.text import NOTHING, as_text, match_key, parse_ids
from pipelines.ingest.cells.yes_no import NO, UNKNOWN, YES
from pipelines.ingest.formats.raw_table import RawTable, Request
from schemas.plan import MOST_REJECTED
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
    r"^((ae|ce)decod|(ae)?pt|term|preferred term)$",
    r"\b(pt|preferred term)\b",
    r"reaction|symptom(?! ?(version|text))|side effect|\b(term|pt|llt|(ae|ce)term|ae|adr)\b|event",
    r"réaction|reacci|reação|reazion|nebenwirkung|реакци|有害事象|不良反[应應]|이상사례",
)
_DOSE_DATES = (r"trtsdt|tr01sdt|rfx?stdtc", r"dos(e|ing)|vacc|vax|given|admin|expos|treat|inject")
_ABOUT_TERMS = (
    r"severity|intensity|grade|serious(ness)?$|outcome|causal|relat|duration|action taken"
    r"|\b(status|site|location|source|reporter)\b"
)
_ONSETS = (r"onset|astdt|(ae|ce)std(tc|at)", r"start|began", r"event|reaction")
_OTHER_DATES = (
    r"birth|dob|brth|death|consent|screen|enrol|random|expir|resol|recover|outcome|discharg"
    r"|\b(end|ended|stop|stopped|until|next|due|updated|modified)\b|(trte|en)d(t[cm]?|at)$"
)
_RECEIPTS = r"report|recei|recv"
_COUNTS = r"\b(doses|count|total|administered|n)\b"
_RUNNING = r"\bcum|running|to date|so far|\bytd\b"
_STRATA = r"trt01a$|\b(arm|product|vaccine|drug|brand|dose|lot|sex|treatment|group)\b"
_PRODUCTS = r"product|vacc|drug|medic|brand|substance|ingredient"
_GROUPS = r"\b(arm|trt|treat|group|cohort|placebo|active|control|sex|gender|(fe)?male)|(saf|itt)fl$"
_SYMPTOMS = r"fever|pyrexia|pain|ache|nause|rash|fatigue|vomit|dizz|swell|chill|myalg|itch|diarrh"
_COMPACT_DATE = re.compile(r"(19|20)[0-9]{2}(0[1-9]|1[0-2])[0-3][0-9]([0-9]{2}){0,3}")
_SAMPLE = 2_000


@dataclass(frozen=True)
class Guess:
    """Files with the same columns, judged by the first of them."""

    table: RawTable
    paths: list[str]
    members: list[str]
    request: Request = field(default_factory=Request)
    """What had to be said for the table to be read."""
    found_terms: tuple[str, ...] = ()
    """Columns that seem to hold terms by their cells, where no name says so."""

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
    def small_numbers(self) -> list[str]:
        """The columns that could be ages or numbers of days."""
        return [
            name
            for name, texts in self.values.items()
            if texts and all(re.fullmatch(r"-?1?[0-9]{1,3}(\.[0-9]*)?", t.strip()) for t in texts)
        ]

    @cached_property
    def dates(self) -> list[str]:
        def is_date(name: str, texts: list[str]) -> bool:
            if name in self.small_numbers:
                return False
            if all(re.fullmatch(r"[0-9.]+", text) and text.count(".") < 2 for text in texts):
                compact = 2 * sum(bool(_COMPACT_DATE.fullmatch(t)) for t in texts) >= len(texts)
                named = _named([name], r"date|d(tc?|at)$|\b(on|day|onset)$")
                return bool(named or (compact and _unnamed([name], *_IDS)))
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
        return list(dict.fromkeys([*_named(columns, _SYMPTOMS), *columns]))

    @property
    def effect_answers(self) -> list[str]:
        """The yes/no columns, less those that sort subjects into groups or never vary."""
        varied = (n for n in self.answers if self.table[n].n_unique() > 1)
        likely = {*_named(self.answers, _SYMPTOMS), *_unnamed(varied, _GROUPS)}
        return [name for name in self.answers if name in likely]

    @cached_property
    def worded(self) -> list[str]:
        """The columns of words that are neither dates, answers nor ids."""
        return [
            name
            for name, texts in self.values.items()
            if name not in (*self.dates, *self.answers, *self.ids)
            and (not texts or any(re.search(r"[^\W\d]{3}|[^\W\0-\u2e7f]", t) for t in texts))
        ]

    @cached_property
    def term_columns(self) -> list[str]:
        """The columns that could hold terms, the likeliest first."""
        if self.found_terms:
            return list(self.found_terms)
        # What only describes an event comes last, unless its name says that it holds the term.
        named = _named(self.worded, *_TERMS)
        return list(
            dict.fromkeys([*_named(named, *_TERMS[:2]), *_unnamed(named, _ABOUT_TERMS), *named])
        )

    @cached_property
    def terms(self) -> list[str]:
        """The column of terms, with any that are numbered like it or hold the other ones."""

        def stem(name: str) -> str:
            return re.sub(r"\b(other|additional|first|second|third)\b|[\W0-9]", "", _words(name))

        best = next((name for name in self.term_columns if self.values[name]), None)
        if best and self.request.names:
            return [best]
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

    @cached_property
    def dose_date(self) -> str | None:
        """Not one that is so often partial that the run would be refused."""
        if not (name := self.likely_dose_date):
            return None
        spans = self.spans(name)
        partial = (spans["first"] != spans["last"]).sum()
        return None if partial > MOST_REJECTED * spans.height else name

    @property
    def likely_dose_date(self) -> str | None:
        dates = _unnamed(self.dates, _OTHER_DATES)
        # In a table with no events, what starts is the treatment.
        starts = [] if self.terms else _named(_unnamed(dates, "onset|event|reaction"), "start")
        others = [name for name in dates if name not in (self.onset, self.reported)]
        return next(iter([*_named(others, *_DOSE_DATES), *starts, *others]), None)

    @property
    def study_day(self) -> str | None:
        return next(iter(_named(self.small_numbers, r"^(a|ae|ce)stdy$", r"study ?day")), None)

    @property
    def onset_day(self) -> str | None:
        days = r"onset|numdays|\bdays? (since|after|post|from|to)\b|^days?$|latency|\btto\b"
        return next(iter(_named(self.small_numbers, days)), None)

    @property
    def ages(self) -> list[str]:
        return _unnamed(_named(self.small_numbers, r"\bage\b"), r"group|grp|band|cat|unit|cod")

    @property
    def product_lists(self) -> list[str]:
        """The columns of products in which a cell may name several."""
        return [name for name in _named(self.worded, _PRODUCTS) if list_mark(self.values[name])]

    @cached_property
    def numbers(self) -> list[str]:
        return [
            name
            for name, texts in self.values.items()
            if texts and all(re.fullmatch(r"[0-9 ,.]+", text) for text in texts)
        ]

    @property
    def case_counts(self) -> list[str]:
        """Beside daily totals, the columns that could be each day's cases."""
        others = [name for name in self.numbers if name not in (*self.counts, *self.dates)]
        others = _unnamed(others, _RUNNING, r"^(age|dose|year|month|week)\b")
        return _named(others, _SYMPTOMS, "")

    @property
    def counts(self) -> list[str]:
        """The columns that could be daily totals, the likeliest first."""
        numbers = _unnamed(self.numbers, _SYMPTOMS, r"\bcases\b")
        named = [] if self.ids else _named(numbers, _COUNTS, r"\bdaily\b", _RUNNING)
        return _named(named, r"\b(daily|new|today)\b", r"^(?!.*total)", "")

    @property
    def count(self) -> str | None:
        return next(iter(_unnamed(self.counts, _RUNNING)), None)

    @property
    def strata(self) -> list[str]:
        few = (name for name, texts in self.values.items() if 1 < len(texts) <= 20)
        taken = (*self.dates, *self.ids, *self.product_lists)
        return [name for name in _named(few, _STRATA) if name not in taken]

    @property
    def separator(self) -> str | None:
        return list_mark([text for name in self.terms for text in self.values[name]])

    def date_fault(self, columns: Iterable[str | None]) -> InputError | None:
        """Why these date columns cannot be read as they are."""
        try:
            parse_dates(self.table, filter(None, columns), None)
        except InputError as error:
            return error
        return None

    def spans(self, column: str) -> pl.DataFrame:
        """The `first` and `last` day that each cell could be; its text, if that is unclear."""
        if self.date_fault([column]):
            first = last = self.table[column]
        else:
            dates = parse_dates(self.table, [column], None).columns[column]
            first, last = dates.first().values, dates.last().values
        return pl.DataFrame({"first": first, "last": last})

    def only_yeses(self, column: str) -> bool:
        return NO.isdisjoint(map(match_key, self.values[column]))

    def commonest_terms(self) -> list[str]:
        cells = pl.concat(as_text(self.table[name]).alias("terms") for name in self.terms)
        return commonest(cells, self.separator)


def with_terms_found(guesses: list[Guess]) -> list[Guess]:
    """Where no column's name says that it holds terms or an effect, look for terms in the cells."""
    if any(g.terms or _named([*g.answers, *g.numbers], _SYMPTOMS) for g in guesses):
        return guesses
    answered = any(guess.effect_answers or guess.count for guess in guesses)
    scores = {}
    for at, guess in enumerate(guesses):
        for name in _unnamed(guess.worded, _STRATA, _PRODUCTS, _ABOUT_TERMS, "history|indication"):
            texts = guess.values[name]
            symptoms = sum(bool(re.search(rf"\b(head)?({_SYMPTOMS})", fold(t))) for t in texts)
            # Terms vary more than other words do, yet they repeat, as names and notes do not.
            repeats = guess.table[name].drop_nulls().is_duplicated().any()
            codes = 2 * sum(any(map(str.isdigit, text)) for text in texts) > len(texts)
            if symptoms or (repeats and len(texts) > 1 and not (answered or codes)):
                scores[at, name] = bool(symptoms), repeats, len(texts)
    ranked = sorted(scores, key=scores.__getitem__, reverse=True)
    if not ranked:
        return guesses
    best = ranked[0][0]
    found = replace(guesses[best], found_terms=tuple(name for at, name in ranked if at == best))
    return [found if at == best else guess for at, guess in enumerate(guesses)]


def linking_ids(subjects: Guess, events: Guess) -> tuple[str, str] | None:
    """Where no name tells: a column that numbers the subjects, and the one that refers to it."""

    def ids(guess: Guess) -> dict[str, pl.Series]:
        names = (name for name in guess.values if name not in (*guess.dates, *guess.terms))
        return {name: parse_ids(guess.table[name]).values.drop_nulls().unique() for name in names}

    theirs, size = ids(events), len(subjects.table.rows)
    found = {
        (ours, name): len(cells)
        for ours, known in ids(subjects).items()
        if len(known) == size
        for name, cells in theirs.items()
        if len(cells) > 1 and cells.is_in(known.implode()).all()
    }
    # A row number or a grade may fit as well, and a wrong id would give events to strangers.
    return next(iter(found)) if len(found) == 1 else None


def is_figure(text: str) -> bool:
    """Whether a cell is a number or a date."""
    meaning = read_date(text)
    return bool(
        re.fullmatch(r"-?[0-9]+([.,][0-9]+)?", text.strip()) or meaning.span or meaning.orders
    )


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
