"""The three baselines worked out one person and one day at a time, with no arrays."""

from collections import defaultdict
from dataclasses import dataclass

from tests.sequential_core.lasting_oracle import Day


@dataclass
class Person:
    """Days count from the campaign's first. An onset of None is missing."""

    doses: list
    onsets: list
    age: float
    sex: str
    site: str
    arm: str
    until: int | None


@dataclass
class Rules:
    window: tuple
    control_days: tuple | None
    ratio: float
    today: int
    lag: int
    dose_lag: int
    each: bool
    strata: tuple
    match: tuple


@dataclass
class Subject:
    person: Person
    dose: int
    others: list

    def day_in(self, window, day, rules):
        """Whether this is a day of its window that neither `until` nor a later dose takes."""
        taken = any(self.dose < other <= day - rules.window[0] for other in self.others)
        followed = self.person.until is None or day <= self.person.until
        return window[0] <= day - self.dose <= window[1] and followed and not taken

    def days_in(self, window, rules):
        days = range(self.dose + window[0], self.dose + window[1] + 1)
        return [day for day in days if self.day_in(window, day, rules)]

    def onsets(self, rules):
        return [day for day in self.person.onsets if day is not None and day <= rules.today]

    def values(self, columns):
        return tuple(getattr(self.person, column) for column in columns)


def subjects_of(people, rules):
    for person in people:
        doses = [day for day in person.doses if day <= rules.today]
        doses = doses if rules.each else doses[:1]
        for dose in doses:
            if dose + rules.dose_lag <= rules.today:
                yield Subject(person, dose, [other for other in doses if other != dose])


def by_stratum(subjects, rules):
    strata = defaultdict(list)
    for subject in subjects:
        strata[" / ".join(subject.values(rules.strata))].append(subject)
    return strata


def last_complete(rules):
    return rules.today - rules.dose_lag + min(rules.window[0], 0)


def day_of_case(subject, rules):
    """Its first onset in the window. A missing one is the last day of the last dose's window."""
    days = subject.days_in(rules.window, rules)
    onsets = [day for day in subject.onsets(rules) if day in days]
    if None in subject.person.onsets and days:
        later = [Subject(subject.person, d, []) for d in subject.others if d > subject.dose]
        if not any(other.days_in(rules.window, rules) for other in later):
            onsets.append(days[-1])
    return min(onsets, default=None)


def per_person_time(subjects, rate_of, rules):
    days, lost = [], 0
    for day in range(-20, last_complete(rules) + 1):
        at_risk = [s for s in subjects if s.day_in(rules.window, day, rules)]
        rated = [s for s in at_risk if rate_of(s.person) is not None]
        cases = sum(day_of_case(s, rules) == day for s in rated)
        lost += sum(day_of_case(s, rules) == day for s in at_risk) - cases
        expected = sum(rate_of(s.person) * rules.ratio for s in rated)
        days.append((day, Day(cases, expected, settled=day + rules.lag < rules.today)))
    return days, lost


def per_subject(subjects, rate_of, rules):
    days, lost = [], 0
    for day in sorted({s.dose for s in subjects}):
        dosed = [s for s in subjects if s.dose == day]
        rated = [s for s in dosed if rate_of(s.person) is not None]
        cases = sum(day_of_case(s, rules) is not None for s in rated)
        lost += sum(day_of_case(s, rules) is not None for s in dosed) - cases
        terms = [(1, rate_of(s.person) * rules.ratio) for s in rated]
        settled = day + rules.window[1] + rules.lag < rules.today
        days.append((day, Day.binomial(cases, terms, settled)))
    return days, lost


def against_controls(subjects, controls, rules):
    def at_risk(group, window, day):
        cells = defaultdict(list)
        for s in group:
            since = s.dose + min(rules.window[0], 0)
            onsets = s.onsets(rules)
            if s.day_in(window, day, rules) and not any(since <= d < day for d in onsets):
                cells[s.values(rules.match)].append(day in onsets)
        return cells

    days, lost = [], 0
    for day in range(-20, min(last_complete(rules), rules.today - rules.lag - 1) + 1):
        theirs = at_risk(controls, rules.control_days or rules.window, day)
        cases, terms = 0, []
        for cell, own in at_risk(subjects, rules.window, day).items():
            if theirs[cell]:
                odds = rules.ratio * len(own) / len(theirs[cell])
                cases += sum(own)
                terms.append((sum(own) + sum(theirs[cell]), odds / (1 + odds)))
            else:
                lost += sum(own)
        days.append((day, Day.binomial(cases, terms)))
    return days, lost


def against_self(subjects, rules):
    windows = rules.window, rules.control_days
    a, b = (last - first + 1 for first, last in windows)
    chance = rules.ratio * a / (rules.ratio * a + b)
    days, lost = [], 0
    for day in sorted({s.dose for s in subjects}):
        if day + max(windows[0][1], windows[1][1], 0) + rules.lag >= rules.today:
            continue
        cases = trials = 0
        for s in (s for s in subjects if s.dose == day):
            inside, outside = (s.days_in(window, rules) for window in windows)
            x, y = (any(d in own for d in s.onsets(rules)) for own in (inside, outside))
            earlier = [other for other in s.others if other < day]
            clear = all(other + rules.window[1] < min(outside, default=0) for other in earlier)
            if (len(inside), len(outside)) == (a, b) and clear:
                cases += x and not y
                trials += x != y
            else:
                lost += x
        days.append((day, Day.binomial(cases, [(trials, chance)])))
    return days, lost
