"""Alerts and numbers in plain words, the same in the report, the terminal and Prefect."""

import math
import re
import unicodedata
from collections.abc import Mapping
from datetime import date
from typing import Any

NO_VALUE = "–"
LONGEST_NAME = 160
_RARE = 1e-4
_NEARLY_ALL = 0.9995
_MONTHS = (
    "January", "February", "March", "April", "May", "June",
    "July", "August", "September", "October", "November", "December",
)  # fmt: skip
# Control characters, lone surrogates, and the marks that make following text run backwards.
_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\ud800-\udfff\u202a-\u202e\u2066-\u2069]")


def printable(text: str) -> str:
    """The text with a space for each character that could disturb what is shown around it."""
    return _UNPRINTABLE.sub(" ", text)


def label(name: str) -> str:
    """A user's name for something, fit to stand in a sentence."""
    if len(name) > LONGEST_NAME:
        name = f"{name[: LONGEST_NAME - 41]}…{name[-40:]}"
    name = printable(name)
    if not name.isascii() and any(unicodedata.bidirectional(c) in ("R", "AL") for c in name):
        # Unless isolated, a Hebrew or Arabic name changes places with the number after it.
        return f"\u2068{name}\u2069"
    return name


def number(value: float | None, digits: int = 3) -> str:
    """A number to `digits` significant figures, or whole if larger; never with an exponent."""
    if value is None:
        return NO_VALUE
    if abs(value) < 1e-12:
        return "0"
    decimals = max(digits - 1 - math.floor(math.log10(abs(value))), 0)
    text = f"{value:,.{decimals}f}".replace("-", "−")
    return text.rstrip("0").rstrip(".") if decimals else text


def counted(count: int, noun: str, plural: str = "") -> str:
    """`1 case`, `1,200 cases`."""
    return f"{count:,} {noun if count == 1 else plural or noun + 's'}"


def percent(rate: float | None, like: float | None = None) -> str:
    """`52.2%`, `0.015%`, or for the very rare `30 per million`; in the unit of `like`, if given."""
    if rate is None:
        return NO_VALUE
    if _NEARLY_ALL <= rate < 1:
        return "over 99.9%"
    if 0 < (like or rate) < _RARE:
        return f"{number(rate * 1e6)} per million"
    return f"{number(rate * 100)}%"


def chance(probability: float | None) -> str:
    """A probability, which is never rounded to impossible or certain."""
    if probability is not None and probability < _RARE:
        return "under 0.01%"
    return percent(probability and min(probability, 0.9999))


def at_most(bound: float) -> str:
    """An upper bound on a chance, to follow "is": `at most 4.9%`, `under 0.01%`."""
    if bound >= _NEARLY_ALL:
        return "not bounded below 99.9%"
    return chance(bound) if bound < _RARE else f"at most {chance(bound)}"


def rate_range(lower: float | None, upper: float | None, like: float | None = None) -> str:
    """An interval with both ends in one unit."""
    if lower is None or upper is None:
        return NO_VALUE
    like = like or upper
    return f"{percent(lower, like).removesuffix(' per million')} to {percent(upper, like)}"


def day(when: date | str | None) -> str:
    """`3 March 2025`, whatever the locale, from a date or its ISO text."""
    if not when:
        return NO_VALUE
    known = date.fromisoformat(when[:10]) if isinstance(when, str) else when
    return f"{known.day} {_MONTHS[known.month - 1]} {known.year}"


def subject_noun(basis: str) -> str:
    """What is being counted."""
    return "report" if basis == "reports" else "subject"


def alert_title(alert: Mapping[str, Any]) -> str:
    """The effect and where it alerted: `itch in High Dose`."""
    stratum = alert.get("stratum")
    return label(alert["effect"]) + (f" in {label(stratum)}" if stratum else "")


def alert_counts(alert: Mapping[str, Any]) -> str:
    """`13 cases in 24 subjects, against 3.6 expected`."""
    subjects = counted(alert["subjects"], subject_noun(alert["basis"]))
    counts = f"{counted(alert['cases'], 'case')} in {subjects}"
    expected = alert.get("expected")
    return counts if expected is None else f"{counts}, against {number(expected)} expected"


def alert_evidence(alert: Mapping[str, Any]) -> str:
    """Cases against expected, and the rate with its interval."""
    estimate, lower, upper = (alert.get(key) for key in ("estimate", "lower", "upper"))
    if estimate is None:
        return f"{alert_counts(alert)}."
    quantity = "share of reports" if alert["basis"] == "reports" else "rate"
    rate = f"The estimated {quantity} is {percent(estimate)}"
    if lower is not None and upper is not None:
        rate += f" ({percent(alert['level'])} interval {rate_range(lower, upper, estimate)})"
    return f"{alert_counts(alert)}. {rate}."


def alert_sentence(alert: Mapping[str, Any]) -> str:
    """A row of alerts.csv or a record of alerts.jsonl, as text that can stand alone."""
    cycle = f", cycle {alert['cycle']:,}" if alert["cycle"] > 1 else ""
    what = f"{alert_title(alert)} (pair {label(alert['pair'])}{cycle})"
    if alert.get("change") == "withdrawn":
        return f"The alert for {what} is withdrawn. It had rested on {alert_counts(alert)}."
    opening = "Revised alert" if alert.get("change") == "revised" else "Alert"
    sentences = [f"{opening} for {what}: {alert_evidence(alert)}"]
    if alert["provisional"]:
        sentences.append("It is provisional: late reports may change it.")
    else:
        sentences.append("It is not provisional.")
    if alert.get("retired"):
        sentences.append("Its pair has left the plan, so it is no longer checked.")
    return " ".join(sentences)
