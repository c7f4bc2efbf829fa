"""Takes out of users' text whatever could name a hospital or a patient."""

import re
from collections.abc import Iterable

from ehrpower.database.text import expression

WITHHELD = "[withheld]"
# Shorter labels, such as "A" or "007", are also parts of innocent names.
SHORTEST_NAME, SHORTEST_NUMBER = 3, 5
# Clusters that were left out by name are few, and the likeliest to be mentioned.
SHORTEST_LEFT_OUT = 2, 3

_TOKEN = re.compile(
    r"""(?P<name>"(?:[^"]|"")*")
    | (?P<text>[eE]'(?:[^'\\]|\\.|'')*' | '(?:[^']|'')*' | \$(?P<tag>\w*)\$.*?\$(?P=tag)\$)
    | (?P<comment>--[^\n]* | /\*.*\*/)
    | (?P<number>\d[\w.]*) | \w+""",
    re.VERBOSE | re.DOTALL,
)
_ONE_TEST = re.compile(
    r"""\s*(\w+|"[^"]+")\s*(==?|<>|!=|(not\s+)?(in|i?like))\s*(?:[(,)\s]*'[^']*')+[)\s]*""", re.I
)
# Where prose would put a space in a code, as in StMary or Mercy2. "A10" is not "a 10".
_JOINT = re.compile(r"(?<=[a-z])(?=[A-Z])|(?<=[^\W\d_]{3})(?=\d)")
_FORMAT = re.compile(r"'(%\w|[^\w'])*'|'(hour|day|week|month|quarter|year)'")
_SINGLES_OUT = re.compile(r"((?<![<>])=|<>|[(\[,]|\b(when|from))\s*$", re.I)
_COUNTING = re.compile(r"record|stay|patient|missing value|Events by then")
_COUNT = re.compile(r"""(?P<kept>'[^' ]*'|--[a-z-]+ [\d.]+)|(?<![\w.])\d+(?:[,.]\d+)*%?(?!\w)""")
# What follows these came from a user's own code, and can quote a record.
_QUOTING = re.compile(r" The first error was:.*|(?<=other processes) \(.*\)(?=\. To use)", re.S)


class Redactor:
    """For one report. It remembers what it changed, to change it in warnings too."""

    def __init__(
        self, labels: Iterable[str], cluster_columns: Iterable[str], left_out: Iterable[str] = ()
    ) -> None:
        spellings = {_spelling(own, SHORTEST_NAME, SHORTEST_NUMBER) for own in labels}
        spellings |= {_spelling(own, *SHORTEST_LEFT_OUT) for own in left_out}
        either = "|".join(sorted(filter(None, spellings), key=len, reverse=True)) or "(?!)"
        self._labels = re.compile(rf"(?<![^\W_])(?:{either})(?![^\W_])", re.I)
        self._cluster_words = {word for text in cluster_columns for word in _words(text)}
        self._changed: dict[str, str] = {}

    def name(self, text: str) -> str:
        """Without the clusters' labels, however they are spaced or capitalized."""
        return self._labels.sub(WITHHELD, text)

    def column(self, text: str, defines_outcome: bool = False) -> str:
        """A column's name or an SQL expression, which can name hospitals that it left out."""
        is_about_clusters = bool(self._cluster_words & _words(text))
        keeps_text = defines_outcome and not is_about_clusters and _ONE_TEST.fullmatch(text)

        def token(match: re.Match[str]) -> str:
            if match["comment"]:
                return ""
            if match["text"]:
                return match[0] if keeps_text or _FORMAT.fullmatch(match[0]) else WITHHELD
            digits = len(match["number"].partition(".")[0]) if match["number"] else 0
            is_year = re.fullmatch(r"(19|20)\d\d", match[0]) and "year" in text.lower()
            is_listed = digits >= SHORTEST_NAME and _SINGLES_OUT.search(text[: match.start()])
            is_id = is_listed and not is_year
            is_hidden = is_id or digits >= SHORTEST_NUMBER or (digits and is_about_clusters)
            return WITHHELD if is_hidden else match[0]

        return self.noted(text, _TOKEN.sub(token, text).strip() if expression(text) else text)

    def noted(self, text: str, shown: str) -> str:
        if (shown := self.name(shown)) != text:
            self._changed[text] = shown
        return shown

    def warning(self, text: str) -> str:
        """Also without its counts of records, which could give away a suppressed one."""
        sentences = re.split(r"(?<=\.) (?=[A-Z])", self.prose(_QUOTING.sub("", text)))
        return " ".join(
            _COUNT.sub(lambda match: match["kept"] or "[n]", own) if _COUNTING.search(own) else own
            for own in sentences
        )

    def prose(self, text: str) -> str:
        """Without the clusters' labels, or any of the user's text that was changed elsewhere."""
        for given in sorted(self._changed, key=len, reverse=True):
            text = re.sub(_quoted(given), self._changed[given].replace("\\", r"\\"), text)
        return self.name(text)


def values_tested(condition: str | None, column: str | None) -> list[str]:
    """The text that an SQL condition compares this column with, as in site NOT IN ('A', 'B')."""
    if not (condition and column):
        return []
    name, text = re.escape(column.strip('"')), "'(?:[^']|'')*'"
    test = rf"""(?<!\w){name}["')\s]*(?:[=<>!]+|(?:not\s+)?(?:in|i?like))((?:[(,\s]*{text})+)"""
    lists = re.findall(test, condition, re.I)
    return [own[1:-1].replace("''", "'") for each in lists for own in re.findall(text, each)]


def _spelling(label: str, shortest_name: int, shortest_number: int) -> str | None:
    parts = re.findall(r"[^\W_]+", _JOINT.sub(" ", label))
    letters = "".join(parts)
    if len(letters) < (shortest_number if letters.isdigit() else shortest_name):
        return None
    return r"[\W_]*".join(map(re.escape, parts))


def _words(text: str) -> set[str]:
    return set(re.findall(r"[^\W\d]\w*", text.casefold()))


def _quoted(text: str) -> str:
    """A pattern for the text, also as Python, a shell or SQL would quote it."""
    return "".join(
        rf"(?:{re.escape(own)}|{re.escape(repr(own)[1:-1])}|(?:\\?{re.escape(own)}){{1,2}})"
        if not own.isalnum() and own != " "
        else re.escape(own)
        for own in text
    )
