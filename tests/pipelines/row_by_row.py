"""The oracle: the pipeline's meaning in plain Python, one row and one subject at a time."""

from datetime import timedelta


def _current(rows):
    highest = {}
    for row in rows:
        highest[row["id"]] = max(row["version"], highest.get(row["id"], 0))
    return [row for row in rows if row["version"] == highest[row["id"]] and row["use"] == "y"]


def _is_case(effect, dosed, events):
    for event in events:
        if event["term"].lower() not in [term.lower() for term in effect["terms"]]:
            continue
        if "window_days" not in effect:
            return True
        first, last = effect["window_days"]
        if event["onset"] is None:
            if first <= (event["reported"] - dosed).days:
                return True
        elif first <= (event["onset"] - dosed).days <= last:
            return True
    return False


def _lines(plan, subjects, events, as_of):
    """For each stratum, its subjects in order: (date, {effect: True, False or None})."""
    events = _current([event for event in events if event["reported"] <= as_of])
    rows = [row for row in _current(subjects) if row["date"] <= as_of]
    numeric = all(r["id"].isdigit() for r in subjects if r["use"] == "y" and r["date"] <= as_of)
    people = {}
    for row in rows:
        people.setdefault((row["arm"], row["id"]), []).append(row)
    lines = {}
    for (arm, person), own in people.items():
        dosed = min(row["date"] for row in own)
        answers = {}
        for name, effect in plan["effects"].items():
            if "column" in effect:
                said = [row[effect["column"]] for row in own]
                answers[name] = True if "1" in said else False if "0" in said else None
            else:
                answers[name] = _is_case(effect, dosed, [e for e in events if e["id"] == person])
        key = (int(person), -len(person)) if numeric else person.encode()
        lines.setdefault(arm, []).append((dosed, key, answers))
    return {arm: [(d, a) for d, _, a in sorted(s, key=lambda s: s[:2])] for arm, s in lines.items()}


def _wait(plan, name):
    return max(plan["effects"][name].get("window_days", [0, 0])[1], 0) + plan["lag_days"]


def _watch(block, name, partner, boundary):
    seen = cases = partners = both = 0
    for _, answers in block[: boundary.horizon]:
        seen += 1
        cases += answers[name]
        partners += answers[partner]
        both += answers[name] and answers[partner]
        if cases > boundary.limit_at(seen):
            return True, seen, cases, partners, both
    return False, seen, cases, partners, both


def monitor(plan, designs, subjects, events, as_of):
    """The status rows and the alert rows, as sets of tuples."""
    status, alerts = set(), set()
    for stratum, everyone in _lines(plan, subjects, events, as_of).items():
        for pair, design in zip(plan["pairs"], designs, strict=True):
            x, y = pair["x"], pair["y"]
            line = [s for s in everyone if None not in (s[1][x], s[1][y])]
            size = max(design.x.boundary.horizon, design.y.boundary.horizon)
            blocks = [line[i : i + size] for i in range(0, max(len(line), 1), size)]
            if pair["cycles"] != "unlimited":
                blocks = blocks[: pair["cycles"]]
            for cycle, block in enumerate(blocks, 1):
                sides = ((x, y, design.x.boundary), (y, x, design.y.boundary))
                results = [_watch(block, *side) for side in sides]
                first = min((r[1] for r in results if r[0]), default=None)
                for (name, partner, boundary), result in zip(sides, results, strict=True):
                    alerted, seen, cases, partners, both = result
                    wait = max(_wait(plan, e) for e in ((name, partner) if alerted else (name,)))
                    day = block[seen - 1][0] if seen else None
                    open_ = day is not None and day + timedelta(wait) >= as_of
                    over = seen == boundary.horizon and not open_
                    state = "alert" if alerted else "no_alert" if over else "monitoring"
                    place = (f"{x}+{y}", stratum, cycle, name)
                    status.add((*place, state, seen, cases, open_))
                    if alerted:
                        alerts.add((*place, seen == first, seen, cases, partners, both, day, open_))
    return status, alerts
