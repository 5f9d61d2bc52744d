"""A simulated campaign that is sound but for one lot, which is given in mid-course."""

import random
from datetime import date, timedelta
from pathlib import Path

from pipelines.demo.files import as_csv, write_files

BAD_LOT = "L-0415"
_FIRST_DAY = date(2025, 2, 3)
_DAYS = 180
_DOSES_A_DAY = 200
_DAYS_A_DELIVERY = 21
_LOTS_A_DELIVERY = 3
_LAG_DAYS = 5
_SITES = ("Harbour", "Hillside", "Market", "Station")
_SEED = 1

_TRUE_RATES = {"Urticaria": 0.0035, "Syncope": 0.0025, "Headache": 0.03}
_BAD_LOT_RATE = 0.024

_PLAN = f"""\
# A simulated campaign: no person, lot or report in these files is real.
name = "bad-lot"
simulated = true
lag_days = {_LAG_DAYS}         # reports come up to this many days after onset
stale_days = 36500   # this campaign is over; leave the line out for a live one

[subjects]
path = "doses.csv"
id = "person"
date = "given_on"
describe = ["lot", "site", "sex"]   # where an alert's cases cluster; decides nothing

[events]
path = "events.csv"
id = "person"
term = "reaction"
onset = "started_on"
reported = "received_on"

[effects.hives]
terms = ["Urticaria"]
acceptable = 0.004
unacceptable = 0.008
window_days = [0, 7]

[effects.fainting]
terms = ["Syncope"]
acceptable = 0.003
unacceptable = 0.006
window_days = [0, 1]

[[pairs]]
x = "hives"
y = "fainting"
rule = "lasting"     # every subject is watched, for as long as it takes
"""


def write_bad_lot(folder: Path) -> Path:
    """Write the same three files every time, and give the plan's path."""
    # Only random() is used: it alone is promised to give the same numbers in every Python.
    draw = random.Random(_SEED).random
    doses, events = [], []
    for number in range(_DAYS * _DOSES_A_DAY):
        person, day = f"SIM-{number + 1:05d}", number // _DOSES_A_DAY
        given = _FIRST_DAY + timedelta(day)
        serial = (day // _DAYS_A_DELIVERY + draw()) * _LOTS_A_DELIVERY
        lot = f"L-{401 + int(serial):04d}"
        doses.append((person, given, lot, _SITES[int(draw() * len(_SITES))], "FM"[draw() < 0.5]))
        for term, rate in _TRUE_RATES.items():
            if draw() < (_BAD_LOT_RATE if (term, lot) == ("Urticaria", BAD_LOT) else rate):
                onset = given + timedelta(0 if term == "Syncope" else int(draw() ** 2 * 8))
                events.append((person, term, onset, onset + timedelta(int(draw() * _LAG_DAYS))))
    events.sort(key=lambda event: event[3])
    return write_files(
        folder,
        _PLAN,
        as_csv("person,given_on,lot,site,sex", doses),
        as_csv("person,reaction,started_on,received_on", events),
    )
