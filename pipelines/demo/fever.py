"""A simulated vaccination campaign, with one real excess and one quiet pair.

Its reports come late, and some are amended or retracted, as in a real nightly feed.
"""

import random
from collections.abc import Iterator
from datetime import date, timedelta
from pathlib import Path

from pipelines.demo.files import as_csv, write_files

FIRST_DAY = date(2025, 3, 3)
DAYS = 40
_DOSES_A_DAY = 60
_LAG_DAYS = 10
_SEED = 1

# Fever's true rate is twice what the plan accepts; every other effect is at or below its own.
_TRUE_RATES = {
    "Pyrexia": 0.030,
    "Fever": 0.010,
    "Myalgia": 0.018,
    "Rash": 0.009,
    "Dizziness": 0.008,
    "Injection site pain": 0.120,
}

_PLAN = f"""\
# A simulated campaign: no person, dose or report in these files is real.
name = "demo"
simulated = true
lag_days = {_LAG_DAYS}        # reports come up to this many days after onset
stale_days = 36500   # this campaign is over; leave the line out for a live one

[subjects]           # everyone who was dosed
path = "doses.csv"
id = "person"
date = "given_on"

[events]             # a later revision replaces all of a person's earlier rows
path = "events.csv"
id = "person"
term = "reaction"
onset = "started_on"
reported = "received_on"
version = "revision"
where = {{ status = "valid" }}

[effects.fever]
terms = ["Pyrexia", "Fever"]
acceptable = 0.02
unacceptable = 0.03
window_days = [0, 7]

[effects.myalgia]
terms = ["Myalgia"]
acceptable = 0.02
unacceptable = 0.03
window_days = [0, 7]

[effects.rash]
terms = ["Rash"]
acceptable = 0.01
unacceptable = 0.02
window_days = [0, 7]

[effects.dizziness]
terms = ["Dizziness"]
acceptable = 0.01
unacceptable = 0.02
window_days = [0, 7]

[[pairs]]
x = "fever"
y = "myalgia"

[[pairs]]
x = "rash"
y = "dizziness"
cycles = 2
"""


def write_campaign(folder: Path) -> Path:
    """Write the same three files every time, and give the plan's path."""
    # Only random() is used: it alone is promised to give the same numbers in every Python.
    chance = random.Random(_SEED)
    doses, events = [], []
    for number in range(DAYS * _DOSES_A_DAY):
        person, given = f"SIM-{number + 1:05d}", FIRST_DAY + timedelta(number // _DOSES_A_DAY)
        doses.append((person, given))
        events += [(person, *report) for report in _reports(chance, given)]
    events.sort(key=lambda event: event[3])
    header = "person,reaction,started_on,received_on,revision,status"
    return write_files(folder, _PLAN, as_csv("person,given_on", doses), as_csv(header, events))


def _reports(chance: random.Random, given: date) -> Iterator[tuple[str, date, date, int, str]]:
    """One person's rows. A first report may be miscoded or mistaken, and is then revised."""
    prone = 2.0 if chance.random() < 0.25 else 2 / 3
    terms = [term for term, rate in _TRUE_RATES.items() if chance.random() < rate * prone]
    onset = given + timedelta(int(chance.random() ** 2 * 8))
    first, second = sorted(onset + timedelta(int(chance.random() * _LAG_DAYS)) for _ in range(2))
    second += timedelta(1)
    luck = chance.random()
    if terms and luck < 0.15:
        yield "Malaise", onset, first, 1, "valid"
        yield from ((term, onset, second, 2, "valid") for term in terms)
    elif terms:
        yield from ((term, onset, first, 1, "valid") for term in terms)
    elif luck < 0.005:
        yield "Pyrexia", onset, first, 1, "valid"
        yield "Pyrexia", onset, second, 2, "retracted"
