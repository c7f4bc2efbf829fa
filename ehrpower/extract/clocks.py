"""Decides whether times between dates are counted in hours or in calendar days."""

from collections.abc import Mapping

from ehrpower.errors import EhrpowerError, in_shell
from ehrpower.extract.table import Column, Table


def counts_calendar_days(table: Table, dates: Mapping[Column, str]) -> tuple[bool, list[str]]:
    """With any warning. `dates` gives each column's flag.

    An event with no hour would seem to come before that day's admission, so one column of mostly
    bare dates makes them all so.
    """
    clocks = {
        own: table.query("extract/clocks", "the dates", column=own.sql).row(0, named=True)
        for own in dates
    }
    if zoned := [own for own in dates if own.has_zone]:
        midnights = [own["midnights"] for own in clocks.values() if own["at_midnight"] is not None]
        is_exact = all(midnights) and len({second for own in midnights for second in own}) < 2
        if len(zoned) < len(dates):
            cause = f"{zoned[0].name!r} has a time zone, and another of the dates has none"
        elif any(midnights) and not is_exact:
            bare = next(own for own in dates if clocks[own]["midnights"])
            cause = f"{bare.name!r} has a time zone but no real time of day, so its day is in doubt"
        else:
            return False, []
        cures = (
            f"{dates[own]} " + in_shell(f"timezone('America/New_York', {own.typed})")
            for own in zoned
        )
        raise EhrpowerError(f"{cause}. Name the hospitals' own zone, as in {' '.join(cures)}.")

    shares = {
        own: row["at_midnight"] for own, row in clocks.items() if row["at_midnight"] is not None
    }
    if not (dated := [own.name for own, share in shares.items() if share > 0.5]):
        return False, []
    warning = (
        f"{dated[0]!r} has no time of day in most records, so all the times are counted in "
        "calendar days."
    )
    return True, [warning] * (min(shares.values()) < 1)
