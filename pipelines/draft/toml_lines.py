"""Lines of TOML, in which the names and cells of users' files stay text."""

import json
import re
import textwrap
import unicodedata
from collections.abc import Iterable, Sequence


def column_line(key: str, column: str | None, meaning: str, among: Sequence[str] = ()) -> str:
    comment = meaning + rivals(among, [column])
    return f"{'' if column else '# '}{key_line(key, column or '')}  # {comment}"


def rivals(among: Sequence[str], chosen: Sequence[str | None], most: int = 8) -> str:
    others = [quoted(name[:80]) for name in among if name not in chosen]
    return f"; or {', '.join(others[:most])}{', ...' * (len(others) > most)}?" if others else ""


def key_line(key: str, value: str | Sequence[str], as_list: bool = False) -> str:
    values = [value] if isinstance(value, str) else value
    if len(values) == 1 and not as_list:
        return f"{key} = {quoted(values[0])}"
    return f"{key} = [{', '.join(map(quoted, values))}]"


def comment_lines(title: str, names: Iterable[str], most: int = 80) -> list[str]:
    names = list(names)
    # A non-breaking space keeps each name on one line while the list is wrapped.
    listed = ", ".join(quoted(name[:80]).replace(" ", "\u00a0") for name in names[:most])
    text = f"{title} {listed}{', ...' if len(names) > most else ''}"
    lines = textwrap.wrap(text, 96, break_long_words=False, break_on_hyphens=False)
    return ["# " + line.replace("\u00a0", " ") for line in lines]


def quoted(text: str) -> str:
    """A TOML string with nothing in it that a terminal would act on."""
    return "".join(
        char if char.isprintable() else _escape(char)
        for char in json.dumps(text, ensure_ascii=False)
    )


def in_ascii(draft: str) -> str:
    """The same plan in ASCII. Only its strings and comments can hold anything else."""
    return "".join(char if char.isascii() else _escape(char) for char in draft)


def _escape(char: str) -> str:
    return f"\\u{ord(char):04X}" if ord(char) <= 0xFFFF else f"\\U{ord(char):08X}"


def where_line(column: str, wanted: str, meaning: str) -> str:
    """One column of `where`, as a dotted key, so that any number of them can stand together."""
    name = column if re.fullmatch(r"[A-Za-z0-9_]+", column) else quoted(column)
    return f"where.{name} = {wanted}  # {meaning}"


def slug(text: str, joiner: str) -> str:
    return joiner.join(re.findall(r"[a-z0-9]+", _unaccented(text).lower()))[:40]


def _unaccented(text: str) -> str:
    return unicodedata.normalize("NFKD", text).encode("ascii", "ignore").decode()
