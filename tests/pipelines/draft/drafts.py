import re
import tomllib

import pairwatch


def with_rates(text):
    text = re.sub(r"# acceptable =.*", "acceptable = 0.1", text)
    return tomllib.loads(re.sub(r"# unacceptable =.*", "unacceptable = 0.3", text))


def cases(text):
    """Each effect's cases, once the draft has rates."""
    return dict(pairwatch.analyse(with_rates(text)).status.select("effect", "cases").rows())


def taken_up(text, key):
    """The draft with its hint for `key` uncommented."""
    text, hints = re.subn(rf"(?m)^# (?={re.escape(key)}\b)", "", text)
    assert hints == 1
    return text
