"""Warehouse URLs, and keeping their passwords out of sight."""

import os
import re
from collections.abc import Iterable
from pathlib import Path
from urllib.parse import quote, quote_plus, unquote, unquote_plus

PASSWORD_VARIABLE = "EHRPOWER_PASSWORD"
MASK = "***"

_URL = re.compile(r"(?:--[\w-]+=)?(?:jdbc:)?[A-Za-z][\w+.-]+:/{1,2}")
# Up to the last @, so that one inside the password hides nothing less.
_IN_LOGIN = re.compile(r"(?s)^[^/]*/+[^:/]*:(.+)@")
_IN_OPTIONS = re.compile(
    r"(?is)(?:password|passwd|pwd|secret|token|passcode|private_key)(?:=|%3D)"
    r"(\{.*?\}|%7B.*?%7D|(?:(?!%3B)[^&;])+)"
)

_concealed: dict[str, str] = {}


def is_url(text: str) -> bool:
    return bool(_URL.match(text)) and "://" in text


def sqlite_url(path: Path) -> str:
    return f"sqlite:///{quote(str(path.absolute()))}"


def conceal(arguments: Iterable[str]) -> list[str]:
    """The arguments with their URLs' passwords masked, so that no usage error can echo one."""
    safe = []
    for argument in arguments:
        safe.append(shown := masked(argument) if _URL.match(argument) else argument)
        if shown != argument:
            flag = re.match(r"(--[\w-]+=)?", argument)
            start = flag.end() if flag else 0
            _concealed[shown[start:]] = argument[start:]
    return safe


def revealed(url: str) -> str:
    """The URL as it was typed."""
    return _concealed.get(url, url)


def masked(url: str) -> str:
    for pattern in (_IN_OPTIONS, _IN_LOGIN):
        for found in reversed(list(pattern.finditer(url))):
            url = url[: found.start(1)] + MASK + url[found.end(1) :]
    return url


def without_passwords(text: str, url: str) -> str:
    """A driver's message, less any password from the URL or the environment."""
    secrets = [*_IN_LOGIN.findall(url), *_IN_OPTIONS.findall(url)]
    secrets += [os.environ.get(name, "") for name in (PASSWORD_VARIABLE, "PGPASSWORD")]
    spellings = (str, quote, quote_plus, unquote, unquote_plus)
    forms = {spell(secret) for secret in secrets if secret for spell in spellings}
    for form in sorted(forms, key=len, reverse=True):
        text = text.replace(form, MASK)
    return text
