"""The small pieces of which sentences and tables are made."""

from typing import Any

from ehrpower.results.tallies import CONFIDENCE

Row = dict[str, Any]
INTERVAL = f"{CONFIDENCE:.0%} interval"
EXACT = f"with exact {INTERVAL}s"


def percent(share: float) -> str:
    """To one decimal, but never rounding to all or none."""
    value = 100 * share
    return f"{min(max(value, 0.1), 99.9) if 0 < share < 1 else value:.1f}"


def share(value: float) -> str:
    return f"{100 * value:.10g}%"


def drift_interval(row: Row) -> str:
    """Of a row of `drift`. The upper end is always given: few events cannot rule drift out."""
    high = "no upper limit" if row["high"] is None else f"{row['high']:.2g}"
    return f"{row['period_sd']:.2g} ({row['low']:.2g} to {high})"


def capital(text: str) -> str:
    """A label keeps the case that it was given."""
    return f"R{text[1:]}" if text.startswith("run ") else text


def with_article(words: str) -> str:
    """A test that is named for someone takes none."""
    if words.split()[0].endswith("'s"):
        return words
    return f"{'an' if words[0] in 'aeiou' else 'a'} {words}"


def months(count: float) -> str:
    return f"{count:.4g} month{'s' * (count != 1)}"
