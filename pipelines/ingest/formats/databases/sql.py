"""The little that must be known of a query's text. The database itself also refuses to write."""

import re

from pipelines.errors import InputError

_COMMENT = r"--[^\n]*|/\*.*?\*/"
_QUOTED = (
    r"""\be'(?:\\.|[^'\\])*'|'[^']*'|"[^"]*"|`[^`]*`|\[[^]'\n]*]"""
    r"|(?P<tag>\$\w*\$).*?(?P=tag)"
)
_NOT_CODE = re.compile(f"(?P<comment>{_COMMENT})|{_QUOTED}", re.IGNORECASE | re.DOTALL)
_READS = re.compile(r"[\s(]*(select|with|values|table)\b")
_WRITES = re.compile(r";|\binto\b|\bdelete\s+from\b|\bupdate\s[^()]*\sset\s")


def _code(query: str) -> str:
    """Of the same length, with comments and quoted text blanked out."""
    return _NOT_CODE.sub(lambda found: (" " if found["comment"] else "_") * len(found[0]), query)


def statement(query: str, label: str) -> str:
    """The query without its closing semicolon, if it is one statement that only reads."""
    code = re.sub(r"[\s;]+$", "", _code(query))
    if not _READS.match(code.lower()) or _WRITES.search(code.lower()):
        raise InputError(
            f"`query` in {label} must be one SELECT statement, which writes nothing. "
            "For a whole table, give SELECT * FROM its name."
        )
    return query[: len(code)].strip()


def is_ordered(query: str) -> bool:
    """Whether the whole result has an ORDER BY; that of a window or a subquery does not count."""
    code, inner = _code(query), 1
    while inner:
        code, inner = re.subn(r"\([^()]*\)", " ", code)
    return bool(re.search(r"(?i)\border\s+by\b", code))
