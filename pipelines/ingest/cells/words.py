"""Finding a phrase in a cell as whole words."""

import re
from collections.abc import Iterable

from pipelines.ingest.cells.text import narrow
from schemas.text import fold

# Chinese, Japanese and Thai put no space between words, so a word may end at any of their letters.
_LETTER = r"[^\W_\u0e00-\u0e7f\u3040-\u30ff\u3400-\u9fff\uff66-\uff9f]"
_GAP = r"[ _‐-―-]+"


def whole_words(phrases: Iterable[str]) -> re.Pattern[str]:
    """Finds any of the phrases in folded text. A hyphen between words is as good as a space."""
    return re.compile("|".join(_bounded(fold(narrow(phrase))) for phrase in phrases) or "(?!)")


def _bounded(phrase: str) -> str:
    pattern = _GAP.join(map(re.escape, re.split(rf"(?<=\w){_GAP}(?=\w)", phrase)))
    # 5 mg is no part of 2.5 mg, but 2 is one of the list 1,2,3.
    point = "[.]" if phrase.isdigit() else "[.,]"
    if re.match(_LETTER, phrase[0]):
        pattern = f"(?<!{_LETTER})" + f"(?<![0-9]{point})" * phrase[0].isdigit() + pattern
    if re.match(_LETTER, phrase[-1]):
        pattern += f"(?!{_LETTER})" + f"(?!{point}[0-9])" * phrase[-1].isdigit()
    return pattern
