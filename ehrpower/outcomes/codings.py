"""The expression that makes 0 and 1 of an event that is written in words or in other codes.

A value that says neither, such as Unknown or 9, becomes missing and never a non-event. Where the
values do not say which is the event, each is offered.
"""

import re
from collections import Counter
from collections.abc import Collection, Mapping

from ehrpower.database.text import literal
from ehrpower.errors import counted, in_shell, listed
from ehrpower.extract.records import FEW_RECORDS

# More distinct values than this are not status codes, and may identify someone.
MAX_CODES = 6
# A code that so few records have, or this share of them, is a slip or a row of totals.
STRAYS, STRAY_SHARE = 2, 0.01

_YES = re.compile(
    r"y|yes|t|true|1|1\.0|pos|positive|detected|present|event|checked|s[ií]|sim|oui|ja"
)
_NO = re.compile(
    r"n|no|f|false|0|0\.0|neg|negative|not detected|no growth|absent|none|no event|censored"
    r"|(discharged )?alive|living|survived|survivor|unchecked|non|nein|nee|não"
)
_DEATH = re.compile(r"expired|died|dead|death|deceased")
_UNKNOWN = re.compile(
    r"[ux?.*-]?|-\d+|[789]{1,3}|unk|unknown|pending|indeterminate|inconclusive|equivocal|invalid"
    r"|cancell?ed|refused|declined|missing|null|nan|na|n/a|nd|unspecified|undetermined|no data"
    r"|no information|not (known|done|tested|recorded|stated|documented|available|applicable)"
)
_UNKNOWN_CODES = (7, 8, 9, 77, 88, 97, 98, 99, 777, 888, 999, 9999)
# In a column with such a name, "yes" is more likely the absence of the event.
_INVERTED = re.compile(r"alive|surviv|living|free|(^|[\W_])(no|not|without)[\W_]", re.I)
_THEN_DROP = ", which --missing drop leaves out."


def plain_text(name: str, values: Collection[str]) -> str:
    """The expression that `word_cure` compares, in which case and padding do not matter."""
    if all(own.strip(" ") == own.strip() for own in values):
        return f"lower(trim({name}))"
    return f"lower(trim({name}, ' ' || chr(9) || chr(10) || chr(13) || chr(160)))"


def word_cure(name: str, values: Mapping[str, int], flag: str, has_empty: bool = False) -> str:
    """`values` has the records of each text. Where it `has_empty` ones too, and no word for no,
    those may be the records without the event."""
    text, words = plain_text(name, values), Counter[str]()
    for value, records in values.items():
        words[value.strip().lower()] += records
    yes, no = (sorted(filter(own.fullmatch, words)) for own in (_YES, _NO))
    deaths = [own for own in words if _DEATH.search(own) and not re.search(r"\bno[nt]?\b", own)]
    unknown = sorted(filter(_UNKNOWN.fullmatch, words))
    if not (yes or deaths):
        return _each_word(text, words, unknown, flag)
    is_event = _among(text, yes)
    if deaths:  # "Expired at home" may be too rare to be shown whole.
        stems = sorted({stem for own in deaths for stem in _DEATH.findall(own)})
        is_event = f"regexp_matches({text}, {literal('|'.join(stems))})"
        if set(deaths) == set(stems):
            is_event = _among(text, stems + yes)
        elif yes or any(_DEATH.search(own) for own in words if own not in deaths):
            return _each_word(text, words, unknown, flag)
        yes = stems + yes
    rest = [own for own in words if own not in (*yes, *no, *deaths)]
    event = listed(map(literal, yes), "or")
    if no:
        cure = f"CASE WHEN {is_event} THEN 1 WHEN {_among(text, no)} THEN 0 END"
        other = f"CASE WHEN {_among(text, no)} THEN 1 WHEN {is_event} THEN 0 END"
        if len(values) == 2 and not has_empty:  # One spelling each, and no blanks.
            spelt = {own.strip().lower(): f"{name} = {literal(own)}" for own in values}
            cure, other = spelt[(deaths or yes)[0]], spelt[no[0]]
        also = f" If it is the absence of one, pass {flag} {in_shell(other)}."
        also *= bool(_INVERTED.search(name)) and not deaths
        return f"If {event} is the event, pass {flag} {in_shell(cure)}.{also}{_lost(words, rest)}"
    if has_empty and rest == [own for own in rest if own in unknown]:
        cure = f"CASE WHEN {is_event} THEN 1 WHEN coalesce({text}, '') = '' THEN 0 END"
        return f"If it is empty where there was no event, pass {flag} {in_shell(cure)}."
    cure = f"CASE WHEN NOT {_among(text, ['', *unknown])} THEN {is_event} END"
    return (
        f"If {event} is the event, and every other known value is none, pass {flag} "
        f"{in_shell(cure)}.{_lost(words, unknown)}"
    )


def _each_word(text: str, words: Counter[str], unknown: list[str], flag: str) -> str:
    known = sorted(own for own in words if own not in unknown and _can_show(own, words))
    rest = [own for own in words if own not in known]
    if not 2 <= len(known) <= MAX_CODES:
        form = in_shell(f"CASE {text} WHEN 'YES_WORD' THEN 1 WHEN 'NO_WORD' THEN 0 END")
        return (
            f"Say which of its words, in lower case, mean an event and which none, as in {flag} "
            f"{form}. Any other is then missing."
        )
    cures = (f"CASE WHEN {_among(text, known)} THEN {text} = {literal(own)} END" for own in known)
    options = " or ".join(f"{flag} {in_shell(own)}" for own in cures)
    return f"Say which code is the event: {options}.{_lost(words, rest)}"


def code_cure(name: str, values: Mapping[float, int], flag: str, if_counts: str) -> str:
    """Likewise for numbers. `if_counts` says what to do if they count events."""
    known = _known_codes(values)
    lost = sum(records for value, records in values.items() if value not in known)
    remark = f" That makes it missing in {counted(lost, 'record')}{_THEN_DROP}" * bool(lost)
    if set(known) <= {0, 1}:
        cure = in_shell(f"CASE WHEN {name} IN (0, 1) THEN {name} END")
        return (
            f"If those mean unknown, or are slips or totals of other rows, pass {flag} {cure}."
            f"{remark} {if_counts}"
        )
    if any(own != round(own) for own in known if abs(own) < float("inf")):
        return "If it is a measurement, pass --type continuous. If it is a share, give its counts."
    if len(known) > MAX_CODES or not all(-9 <= own < 100 for own in known):
        form = in_shell(f"{name} IN (CODES)")
        return f"{if_counts} If it holds codes, list those of the event, as in {flag} {form}."
    codes = [f"{own:g}" for own in known]
    form = f"CASE WHEN {name} IN ({', '.join(codes)}) THEN {{}} END" if lost else "{}"
    # Of two codes the one further from 0 is the usual event. Among more, 0 is never it.
    offered = sorted(known, key=abs, reverse=True) if len(known) == 2 else filter(None, known)
    cures = (form.replace("{}", f"{name} = {own:g}") for own in offered)
    options = " or ".join(f"{flag} {in_shell(own)}" for own in cures)
    if len(known) == 2:
        return f"Say which code is the event: {options}.{remark}"
    if flag == "--event":
        remark += " If another is a competing event, such as death, name it in --competing-event."
    return f"{if_counts} If it holds codes, say which is the event: {options}.{remark}"


def _known_codes(values: Mapping[float, int]) -> list[float]:
    """In order, without those for unknown, and without strays."""
    known = [
        own
        for own in sorted(values)
        if own not in _UNKNOWN_CODES or {own - 1, own - 2, own - 3} <= values.keys()
    ]
    if len(positive := [own for own in known if own >= 0]) >= 2:  # Else -1 may be a true.
        known = positive
    few = max(STRAYS, STRAY_SHARE * sum(values.values()))
    for pair in ((0, 1), (1, 2)):
        rest = [own for own in known if own not in pair]
        is_third_code = any(own - 1 in values and values[own] > STRAYS for own in rest)
        if set(pair) <= set(known) and sum(map(values.__getitem__, rest)) <= few:
            return known if is_third_code else list(pair)
    return known


def is_unknown(word: str) -> bool:
    return bool(_UNKNOWN.fullmatch(word.strip().lower()))


def yes_and_no(values: Collection[str]) -> tuple[list[str], list[str]]:
    words = sorted({own.strip().lower() for own in values})
    return list(filter(_YES.fullmatch, words)), list(filter(_NO.fullmatch, words))


def _among(text: str, words: Collection[str]) -> str:
    listing = ", ".join(map(literal, dict.fromkeys(words)))
    return f"{text} = {listing}" if len(words) == 1 else f"{text} IN ({listing})"


def _can_show(word: str, words: Counter[str]) -> bool:
    is_usual = len(word) == 1 or any(own.fullmatch(word) for own in (_YES, _NO, _DEATH, _UNKNOWN))
    return is_usual or words[word] > FEW_RECORDS


def _lost(words: Counter[str], lost: list[str]) -> str:
    if not lost:
        return ""
    is_shown = len(lost) <= MAX_CODES and all(_can_show(own, words) for own in lost)
    what = listed(map(literal, sorted(lost))) if is_shown else "any other text"
    records = counted(sum(words[own] for own in lost), "record")
    return f" That makes {what} missing, in {records}{_THEN_DROP}"
