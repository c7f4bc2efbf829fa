"""What the words of an eligibility rule show of its author's intent."""

import re

_TOKEN = re.compile(r"""'(?:[^']|'')*'|"(?:[^"]|"")*"|--.*|[\w.]+|[<>!=]+|[^\s()]""")
# What follows a column in a rule that picks some of its values, and so none of its empty ones.
_PICKS = re.compile(
    r"(?:==? (?!(?:0|false|'(?:0|n|no|none|f|false)') )|in |i?like |> 0 |>= 1 |is not null "
    r"|is true |and |or |$)",
    re.IGNORECASE,
)


def contains(rule: str | None, earlier: str) -> bool:
    """Whether it has each of the earlier rule's conditions, however spaced, cased or bracketed."""
    return all(f" {own.strip()} " in _words(rule or "") for own in _words(earlier).split(" and "))


def picks_values(rule: str, column: str) -> bool:
    """As `organism = 'MRSA'` does, and `organism <> 'MRSA'` or `NOT excluded` does not."""
    words = _words(rule)
    ends = [own.end() for own in re.finditer(f"(?<= ){re.escape(column.casefold())} ", words)]
    is_negated = " not " in words.replace(" is not ", " ")
    return not is_negated and all(_PICKS.match(words, end) for end in ends)


def tests_for_null(rule: str) -> bool:
    return bool(re.search(r" (?:is (?:not )?null|(?:not|is)null|coalesce|ifnull) ", _words(rule)))


def is_settled(rule: str) -> bool:
    """Whether it says outright what an unknown verdict means, as the findings advise."""
    return bool(re.search(r" is (?:true|not false) ", _words(rule)))


def is_everyone(rule: str | None) -> bool:
    return _words(rule or "true").strip() in ("true", "1 = 1")


def settled(rule: str, keeps_unknown: bool) -> str:
    """The rule, with a verdict for the records that it cannot judge."""
    end = "\n" * ("--" in rule)  # It ends a trailing comment.
    return f"({rule}{end}) IS {'NOT FALSE' if keeps_unknown else 'TRUE'}"


def _words(rule: str) -> str:
    """With a space on each side of each token, and no brackets or comments."""
    tokens = (own for own in _TOKEN.findall(rule) if not own.startswith("--"))
    words = (own if own.startswith("'") else own.strip('"').casefold() for own in tokens)
    return f" {' '.join(words)} "
