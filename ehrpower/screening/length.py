"""Finds a trial that is longer than was meant: a total that was taken for each period's length, or
a length in another unit."""

from collections.abc import Callable
from dataclasses import dataclass

from ehrpower.design.schedule import Schedule
from ehrpower.errors import listed
from ehrpower.finding import Finding
from ehrpower.study.lengths import PHASES
from ehrpower.study.model import Study
from ehrpower.study.refusals import flag

# In months: the most that is taken on trust for a period and for the trial, by how it was stated.
# A multiplier hides the length that it gives, so it is trusted less.
LONGEST_IN_MONTHS, LONGEST_BY_MULTIPLIER = (89, 120), (60, 96)
# For the periods that share a length: after the baseline, in all, and with no length stated.
LONGEST_STEPS, LONGEST_PERIODS, LONGEST_UNSTATED = 36, 48, 60
# A total that would leave each period less than this many months was not meant as one.
SHORTEST_PERIOD = 0.5
# Where the extract's months are unknown, the limits take it to be as short as the paper's.
SHORT_EXTRACT = 4
_IMPACT = "The power is that of the longer trial, and so too high for the one that was meant."


@dataclass(frozen=True)
class _Lengths:
    study: Study
    schedule: Schedule
    stated: dict[str, tuple[float, ...]]
    """The keys that set the periods' lengths, with their values."""

    @property
    def months(self) -> list[float]:
        covered = self.study.extract_months or SHORT_EXTRACT
        return [float(own) * covered for own in self.schedule.multipliers]

    def words(self, months: float) -> str:
        if self.study.extract_months:
            return f"{months:.4g} months"
        return f"{months / SHORT_EXTRACT:.4g} times the extract's span"

    def flags(self, unit: str) -> dict[str, tuple[float, ...]]:
        return {key: own for key, own in self.stated.items() if unit in key}

    def finding(self, seen: str, cure: str) -> Finding:
        total = self.words(sum(self.months))
        summary = f"The simulated trial lasts {total}, which may be longer than was meant."
        return Finding("long-trial", f"{seen}, so the trial lasts {total}.", _IMPACT, cure, summary)


def length_findings(study: Study, schedule: Schedule) -> list[Finding]:
    if schedule.sizes:
        return []
    lengths = _Lengths(study, schedule, _stated(study, schedule))
    is_multiplied = bool(lengths.flags("multiplier"))
    period, total = LONGEST_BY_MULTIPLIER if is_multiplied else LONGEST_IN_MONTHS
    if lengths.stated and max(lengths.months) > period:
        return [_in_other_units(lengths)]
    if repeated := _repeated(lengths):
        return [repeated]
    return [_in_other_units(lengths)] if round(sum(lengths.months), 6) > total else []


def _stated(study: Study, schedule: Schedule) -> dict[str, tuple[float, ...]]:
    """A multiplier of 1 is the default, and says nothing."""
    for key in ("period_months", "period_multipliers"):
        if values := getattr(study, key):
            return {key: values}
    stated: dict[str, tuple[float, ...]] = {}
    for phase in PHASES[not schedule.has_baseline :]:
        if months := getattr(study, f"{phase}_months"):
            stated[f"{phase}_months"] = (months,)
        elif (times := getattr(study, f"{phase}_multiplier") or 1) != 1:
            stated[f"{phase}_multiplier"] = (times,)
    return stated


def _repeated(lengths: _Lengths) -> Finding | None:
    """One length that several periods have, and that looks like their total."""
    schedule, months = lengths.schedule, lengths.months
    key = next((own for own in lengths.stated if not own.startswith("baseline")), "")
    is_for_all = key.startswith("period")
    count, each = schedule.periods - (schedule.has_baseline and not is_for_all), months[-1]
    if count < 2 or len(lengths.stated.get(key, ())) > 1 or each / count < SHORTEST_PERIOD:
        return None
    total = round(count * each, 6)
    if not key:
        is_long = total > LONGEST_UNSTATED
    elif is_for_all or not lengths.study.extract_months:
        is_long = total > (LONGEST_PERIODS if each > 12 else LONGEST_UNSTATED)
    else:  # Three steps of a year are doubted, and a crossover's two periods of 18 months are not.
        is_long = total > LONGEST_STEPS or (total == LONGEST_STEPS and 6 < each <= 12)
    if not is_long:
        return None

    periods = f"{count} {'steps' if schedule.is_stepped and not is_for_all else 'periods'}"
    if not key:
        seen = f"No length is stated for the {periods}, and each is as long as the extract"
        return lengths.finding(seen, _state_them(lengths))
    (value,), meant = lengths.stated[key], lengths.words(sum(months) - total + each)
    return lengths.finding(
        f"{flag(key)} {value:g} is the length of each of the {periods}",
        f"If the {periods} are to last {lengths.words(each)} in all, write {flag(key)} "
        f"{value / count:.6g}" + f", for a trial of {meant}" * (count < schedule.periods) + ".",
    )


def _in_other_units(lengths: _Lengths) -> Finding:
    if times := lengths.flags("multiplier"):
        in_months = {key.split("_")[0] + "_months": own for key, own in times.items()}
        needs = ", and the extract's own months in --extract-months"
        return lengths.finding(
            f"A multiplier is a period's length over the extract's. The study has {_flags(times)}",
            f"If months were meant, write {_flags(in_months)} instead"
            + needs * (not lengths.study.extract_months)
            + ".",
        )
    if not (stated := lengths.flags("months")):
        seen = "No length is stated, and each period is as long as the extract"
        return lengths.finding(seen, _state_them(lengths))
    # A length of two years or less was in months, even if the others were not.
    long = {key: own for key, own in stated.items() if max(own) > 24}
    if not long:
        seen = f"The study has {_flags(stated)} for {lengths.schedule.periods} periods"
        return lengths.finding(seen, "If that is too long, use fewer periods or shorter ones.")
    longest = max(map(max, long.values()))
    units = {"days": _from_days} | ({"weeks": _from_weeks} if longest <= 260 else {})
    cures = (f"If {unit} were meant, write {_flags(long, own)}." for unit, own in units.items())
    return lengths.finding(f"The lengths in {_flags(stated)} are in months", " ".join(cures))


def _state_them(lengths: _Lengths) -> str:
    flags = ["--baseline-months"] * lengths.schedule.has_baseline + ["--intervention-months"]
    own = ", and the extract's in --extract-months" * (not lengths.study.extract_months)
    return f"Give each period's months in {listed(flags)}{own}."


def _from_days(days: float) -> float:
    """So that both 360 and 365 days are 12 months."""
    return days / 30 if days % 30 == 0 else round(days * 12 / 365, 1)


def _from_weeks(weeks: float) -> float:
    return round(weeks * 12 / 52, 1)


def _flags(keys: dict[str, tuple[float, ...]], convert: Callable[[float], float] = float) -> str:
    return " ".join(
        f"{flag(key)} {','.join(f'{convert(own):g}' for own in values)}"
        for key, values in keys.items()
    )
