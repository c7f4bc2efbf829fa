"""`ehrpower derive` in plain Python, one patient and one event at a time, from the manual's words.

Rows are dicts. Stays have csn, mrn, hospital, admit, discharge, moved, died, kind and adult; events
have csn, mrn, collected and organism; and deaths have mrn and death. The rules are the TOML's, and
its conditions are only ever those of `CONDITIONS`.
"""

from dataclasses import dataclass, field
from datetime import UTC, datetime, time, timedelta
from zoneinfo import ZoneInfo

CONDITIONS = {
    "kind = 'inpatient'": lambda row: row["kind"] == "inpatient",
    "adult": lambda row: row["adult"],
    "died": lambda row: row["died"],
    "organism = 'MRSA'": lambda row: row["organism"] == "MRSA",
}
LAST = datetime.max.replace(tzinfo=UTC)
INSTANT = timedelta(microseconds=1)


@dataclass(eq=False)
class Stay:
    row: dict
    admit: datetime
    discharge: datetime | None
    is_faulty: bool
    died: bool
    number: int
    ids: list = field(default_factory=list)
    next_admit: datetime | None = None
    death: datetime | None = None
    died_here: bool = False
    is_eligible: bool = False

    @property
    def patient(self):
        return self.row["mrn"]

    @property
    def last_seen(self):
        return self.discharge or self.admit


class Twin:
    def __init__(self, rules, stays, events, deaths):
        self.rules, self.zone = rules, ZoneInfo(rules.get("time_zone", "UTC"))
        self.has_clock = all(self._has_clock(stays, key) for key in ("admit", "discharge"))
        self.by_day = not (self.has_clock and self._has_clock(events, "collected"))
        self.events = events
        encounters = self._rows(stays)
        if "transfer_time" in rules:
            encounters = self._merge_transfers(encounters)
        if "merge_within_hours" in rules:
            encounters = self._merge_encounters(encounters)
        seen = [own.last_seen for own in encounters]
        if any("events" in own for own in rules["outcomes"]):
            seen += [self.moment(own["collected"]) for own in events if own["collected"]]
        self.data_end = self.end_of(rules.get("data_end") or self.day(max(seen)))
        self.stays = []
        for patient in {own.patient for own in encounters}:
            own = [stay for stay in encounters if stay.patient == patient]
            self.stays += self._history(own, self._death(own, deaths))

    def table(self):
        """Each stored stay's outcome columns, by its id."""
        outcomes = [(own, self._outcome(own)) for own in self.rules["outcomes"]]
        return {
            stay.row["csn"]: {
                key: value
                for own, found in outcomes
                for key, value in _columns(own, found.get(stay)).items()
            }
            for stay in self.stays
            if any(stay in found for _, found in outcomes)
        }

    def moment(self, value):
        """In UTC. A local time that comes twice is the later one."""
        value = value if isinstance(value, datetime) else datetime.combine(value, time())
        if value.tzinfo:
            return value.astimezone(UTC)
        return max(value.replace(tzinfo=self.zone, fold=own).astimezone(UTC) for own in (0, 1))

    def day(self, moment):
        return moment.astimezone(self.zone).date()

    def end_of(self, day):
        return self.moment(day + timedelta(1)) - INSTANT

    def _has_clock(self, rows, key):
        moments = [self.moment(row[key]) for row in rows if row[key]]
        return 2 * sum(own == self.moment(self.day(own)) for own in moments) <= len(moments)

    def _meets(self, rules, key, row, otherwise):
        return bool(CONDITIONS[rules[key]](row)) if key in rules else otherwise

    def _rows(self, rows):
        def read(value):
            moment = self.moment(value)
            return moment if self.has_clock else self.moment(self.day(moment))

        stays = []
        for number, row in enumerate(rows):
            if self._meets(self.rules, "where", row, True) and None not in (
                row["csn"],
                row["mrn"],
                row["admit"],
            ):
                admit, left = read(row["admit"]), row["discharge"] and read(row["discharge"])
                faulty = bool(left) and not admit <= left <= admit + timedelta(3652)
                died = self._meets(self.rules, "died", row, False)
                stays.append(
                    Stay(row, admit, None if faulty else left, faulty, died, number, [row["csn"]])
                )
        return stays

    def _merge_transfers(self, rows):
        def order(own):
            return own.row["moved"], own.admit, own.discharge or LAST, own.number

        return [
            _merged(sorted((own for own in rows if own.row["csn"] == csn), key=order))
            for csn in {own.row["csn"] for own in rows}
        ]

    def _merge_encounters(self, encounters):
        gap, chains = timedelta(hours=self.rules["merge_within_hours"]), []
        for own in sorted(encounters, key=lambda s: (s.admit, s.discharge or LAST, s.row["csn"])):
            place = own.patient, own.row["hospital"]
            for chain in chains:
                is_same = place == (chain[0].patient, chain[0].row["hospital"])
                if is_same and any(own.admit <= part.last_seen + gap for part in chain):
                    chain.append(own)
                    break
            else:
                chains.append([own])
        return list(map(_merged, chains))

    def _death(self, stays, deaths):
        times = [own.discharge for own in stays if own.died and own.discharge]
        if "death_time" in self.rules:
            given = [self.moment(own["death"]) for own in deaths if own["mrn"] == stays[0].patient]
            is_exact = self._has_clock(deaths, "death")
            times += given if is_exact else [self.end_of(self.day(own)) for own in given]
        return min(times, default=None)

    def _history(self, stays, death):
        def order(own):
            kind = 2 if not own.discharge else 1 if own.discharge > own.admit else 0
            return own.admit, kind, own.admit - own.last_seen, own.row["csn"]

        kept = []
        for stay in sorted(stays, key=order):
            around = [
                own
                for own in kept
                if own.discharge and stay.admit < own.discharge and stay.last_seen <= own.discharge
            ]
            if around:
                around[-1].ids += stay.ids
            else:
                kept.append(stay)
        is_dead = False
        for stay, following in zip(kept, [*kept[1:], None], strict=True):
            back = stay.next_admit = following and following.admit
            is_trimmed = bool(back and stay.discharge and back < stay.discharge)
            stay.discharge = back if is_trimmed else stay.discharge
            is_fatal = bool(stay.died and stay.discharge and not is_trimmed and not is_dead)
            stay.died_here = is_fatal or bool(
                death
                and stay.discharge
                and self.day(death) <= self.day(stay.discharge)
                and not (back and back <= death)
            )
            stay.death = min(death, stay.discharge) if stay.died_here else death
            is_over = bool(stay.discharge and stay.discharge <= self.data_end)
            stay.is_eligible = (
                stay.admit <= self.data_end
                and not stay.is_faulty
                and bool(stay.discharge or not (stay.died or (back and back <= self.data_end)))
                and (is_over or self.rules.get("open_stays") == "censor")
                and not (is_dead or (death and death < stay.admit))
                and stay.row["hospital"] is not None
                and self._meets(self.rules, "eligible", stay.row, True)
            )
            is_dead |= is_fatal
        return kept

    def _released(self, own, moment):
        """The end of follow-up after a discharge at this moment."""
        if _in_hours(own):
            return moment + timedelta(hours=own.get("hours_after_discharge", 0))
        return self.end_of(self.day(moment) + timedelta(own.get("days_after_discharge", 0)))

    def _through(self, own, moment):
        """In calendar days, whatever happens on a day lasts all that day."""
        return moment if _in_hours(own) or moment == LAST else self.end_of(self.day(moment))

    def _owner(self, own, patient, moment):
        """The last stay that had begun, by the patient and the time alone."""
        owner = previous = None
        for stay in (each for each in self.stays if each.patient == patient):
            midnight = self.moment(self.day(stay.admit))
            is_shared = previous and self._released(own, previous.last_seen) >= midnight
            if _in_hours(own) or (is_shared and not self.by_day):
                begins = stay.admit
            else:
                begins = self.end_of(self.day(stay.admit)) + INSTANT if is_shared else midnight
            owner, previous = stay if begins <= moment else owner, stay
        return owner

    def _placed(self, own):
        """Each usable event's patient, moment and stay."""
        for row in self.events:
            if not (row["collected"] and self._meets(own, "where", row, True)):
                continue
            moment, csn = self.moment(row["collected"]), row["csn"]
            csn = None if own.get("match") == "time" else csn
            named = next((stay for stay in self.stays if csn in stay.ids), None)
            if named and row["mrn"] in (None, named.patient):
                yield named.patient, moment, named
            elif not named and not (csn and own.get("unknown_ids") == "unmatched"):
                yield row["mrn"], moment, self._owner(own, row["mrn"], moment)

    def _outcome(self, own):
        """For each stay at risk: its events' times, its risk end, and how that comes about."""
        placed, found = list(self._placed(own)) if "events" in own else [], {}
        for stay in self.stays:
            if stay.is_eligible and (result := self._in_stay(own, stay, placed)):
                found[stay] = result
        return found

    def _in_stay(self, own, stay, placed):
        ending, kind = own.get("ending", ()), own.get("type", "survival")
        left = stay.discharge if stay.discharge and stay.discharge <= self.data_end else None
        from_discharge = "readmission" in ending or own.get("start") == "discharge"
        if from_discharge and (not left or stay.died_here):
            return None
        origin = left if from_discharge else stay.admit
        if _in_hours(own):
            zero = origin + timedelta(hours=own.get("from_hour", 0))
            closes = origin + timedelta(hours=own["until_hour"]) if "until_hour" in own else LAST
        else:
            first = self.day(origin) - timedelta(1)
            zero = self.end_of(first + timedelta(own.get("from_day", 1) - 1))
            closes = (
                self.end_of(first + timedelta(own["until_day"])) if "until_day" in own else LAST
            )
        due = self._released(own, left) if left else LAST
        death, back = stay.death or LAST, stay.next_admit or LAST
        stops = {"discharge": due, "readmission": LAST if ending else back}
        stops["death"] = LAST if "death" in ending else death
        end = self._through(own, min(closes, self.data_end, *stops.values()))
        if min(end, death, LAST if from_discharge else left or LAST) <= zero:
            return None
        needs_whole = kind == "binary" or own.get("near_end") == "exclude"
        if needs_whole and min(closes, due) > self.data_end:
            return None

        moments = [moment for _, moment, owner in placed if owner is stay]
        usual = "keep" if kind == "count" else "exclude"
        if own.get("prior_positive", usual) == "exclude":
            since = self.moment(self.day(stay.admit) - timedelta(own.get("look_back_days", 0)))
            recent = [at for who, at, _ in placed if who == stay.patient and at >= since]
            if any(moment <= zero for moment in moments + recent):
                return None
        is_followed = own.get("days_after_discharge") or own.get("hours_after_discharge")
        moments += [death] * bool("death" in ending and (is_followed or stay.died_here or not left))
        moments += [max(back, zero + INSTANT)] * ("readmission" in ending and back <= death)
        moments = [moment for moment in moments if zero < moment <= end]
        moments = set(moments) if own.get("same_time") == "once" else moments

        reached = {key for key, moment in stops.items() if self._through(own, moment) == end}
        if "death" in reached and (stay.died_here or death < stops["readmission"]):
            reached = {"death"}
        else:
            reached = reached - {"death"} | ({"discharge"} if "readmission" in reached else set())

        def days(moment):
            if _in_hours(own):
                return (moment - zero) / timedelta(1)
            return (self.day(moment) - self.day(zero)).days

        return sorted(map(days, moments)), days(end), reached


def _in_hours(own):
    return any("hour" in key for key in own)


def _merged(parts):
    first = parts[0]
    discharge = parts[-1].discharge and max(own.discharge for own in parts if own.discharge)
    return Stay(
        first.row,
        min(own.admit for own in parts),
        discharge,
        any(own.is_faulty for own in parts),
        any(own.died for own in parts),
        first.number,
        [csn for own in parts for csn in own.ids],
    )


def _columns(own, found):
    name, kind = own["name"], own.get("type", "survival")
    times, end, reached = found or ([], 0, set())
    if kind == "binary":
        return {name: int(bool(times)) if found else None}
    if kind == "count":
        return {name: len(times) if found else None, f"{name}_exposure": end if found else None}
    return {
        f"{name}_time": times[0] if times else end,
        f"{name}_event": int(bool(times)),
        f"{name}_risk_end": end,
        f"{name}_competing": int(bool(reached.intersection(own.get("competing", ["death"])))),
    }
