"""One replicate in plain Python, following docs/explanation/sampler.md draw for draw."""

from collections import Counter, defaultdict
from datetime import date
from fractions import Fraction
from itertools import count, product
from math import floor

import numpy as np

from tests.twins.draws import binomial, digits, pair, poisson, splitmix, uniform
from tests.twins.outcome import Outcome, over

POISSON, TOP_UP, RANDOMIZATION, INJECTION, NEW_VALUES, REACH, CLUSTERS, TRUE_RATES = range(1, 9)
MOVE, MOVED_VALUES, DROPOUT = 9, 10, 11


def shares_in(entry):
    """As in "0.5*A+B". It is None if that is not observed."""
    if entry == ".":
        return None
    shares = {}
    for term in entry.split("+"):
        number, _, name = term.rpartition("*") if term[-1].isalpha() else (term, "", "treated")
        shares[name] = float(number or 1)
    return {name: share for name, share in shares.items() if share}


def patients_of(records, study, cell_of):
    """Each patient's first (hospital, ward), and the cell of each of their records."""
    stays = defaultdict(list)
    for number, record in enumerate(records):
        stays[record["hospital"], record.get(study.get("patient"), number)].append(record)

    def first(own):
        _, hospital, ward = min(
            (r.get("admission_date") or date.max, r["hospital"], r["ward_type"]) for r in own
        )
        return hospital, ward

    return [(first(own), sorted(map(cell_of, own))) for own in stays.values()]


class Trial:
    """`records` are dicts. `study` has a study file's keys, with each outcome's columns named."""

    def __init__(self, records, study):
        self.study, self.design = study, study.get("design", "baseline")
        if self.design == "two-sample":
            records = [
                record | {"hospital": side, "ward_type": None}
                for side in ("control", "treated")
                for record in records
                if record.get(study.get("group")) == study.get(side)
            ]
        columns = self._columns()
        counts = Counter(tuple(record[name] for name in columns) for record in records)
        self.labels = sorted({key[0] for key in counts})
        self.strata = sorted({key[:2] for key in counts})
        numbers = {key: c for c, key in enumerate(sorted(counts))}
        # With no patient column, each record is a patient.
        patients = patients_of(records, study, lambda r: numbers[tuple(r[n] for n in columns)])
        alike = Counter(
            (self.strata.index(first), tuple(Counter(own).items())) for first, own in patients
        )
        # What is drawn: (stratum, each cell with one patient's copies of it, patients).
        self.units = [(*key, alike[key]) for key in sorted(alike)]
        self.growth = {
            self.strata.index((r["hospital"], r["ward_type"])): r.get(
                study.get("stratum_multiplier"), 1
            )
            for r in records
        }
        planned = Counter()
        for stratum, contents, size in self.units:
            planned.update({c: size * copies * self.growth[stratum] for c, copies in contents})
        self.cells = []
        for key, c in numbers.items():
            cell = dict(zip(columns, key, strict=True))
            cell |= {"cluster": self.labels.index(key[0]), "stratum": self.strata.index(key[:2])}
            self.cells.append(cell | {"records": counts[key], "planned": planned[c]})
        at_event = study.get("censor_at") == "event"
        whole = [own for _, own in patients] if "patient" in study else None
        self.outcomes = [Outcome(own, self.cells, at_event, whole) for own in study["outcomes"]]

        before, after = (
            Fraction(str(study.get(f"{name}_multiplier", 1)))
            for name in ("baseline", "intervention")
        )
        steps = study.get("steps", 0)
        # Each arm's entries, period by period.
        rows = {
            "baseline": {0: "0 0", 1: "0 1"},
            "crossover": {0: "0 1", 1: "1 0"},
            "stepped-wedge": {s: "0 " * s + "1 " * (steps + 1 - s) for s in range(1, steps + 1)},
        }.get(self.design, {0: "0", 1: "1"})
        rows = dict(enumerate(study["schedule"].split("/"))) if "schedule" in study else rows
        self.planned = {arm: [shares_in(own) for own in row.split()] for arm, row in rows.items()}
        self.has_baseline = all(row[0] == {} for row in self.planned.values())
        periods = len(self.planned[1])
        self.multipliers = ([before] * self.has_baseline + [after] * periods)[:periods]
        if "period_multipliers" in study:
            self.multipliers = [Fraction(str(own)) for own in study["period_multipliers"]]

    def acting(self, arm, period):
        """Each condition's share of its effect, after slow uptake and with carry-over."""
        row, uptake = self.planned[arm], self.study.get("uptake", [1])

        def taken_up(at):
            so_far = Counter(name for entry in row[: at + 1] for name in entry or ())
            return {
                name: share * uptake[min(so_far[name], len(uptake)) - 1]
                for name, share in (row[at] or {}).items()
            }

        left = taken_up(period - 1) if period and row[period] is not None else {}
        shares = {name: own * self.study.get("carryover", 0) for name, own in left.items()}
        return {name: own for name, own in (shares | taken_up(period)).items() if own}

    def draws_posterior(self):
        """In the studies that the twin is given, that is where no cluster changes condition."""
        seen = ({str(own) for own in row if own is not None} for row in self.planned.values())
        is_parallel = self.design != "two-sample" and all(len(own) == 1 for own in seen)
        return is_parallel and self.study.get("posterior", True)

    def _columns(self):
        """Those that define a cell, in the order by which cells are numbered."""
        outcomes, names = self.study["outcomes"], ["hospital", "ward_type"]
        for kind in dict.fromkeys(own["type"] for own in outcomes):
            for own in outcomes:
                if own["type"] == kind:
                    names += [own.get(key) for key in ("time", "event", "column", "exposure")]
            needs = any(own["type"] == kind and "risk_end" not in own for own in outcomes)
            if kind == "survival" and needs and self.study.get("censor_at") != "event":
                names.append("discharge_time")
            if kind == "survival":
                names += [own.get(k) for own in outcomes for k in ("risk_end", "competing_event")]
        names += [own.get("effect_strength") for own in outcomes]
        return [name for name in [*names, self.study.get("stratum_multiplier")] if name]

    def multiplier(self, period, stratum):
        if self.design == "two-sample":  # Its sizes are in records.
            records = sum(cell["records"] for cell in self.cells if cell["stratum"] == stratum)
            return Fraction(self.study["sizes"][stratum], records)
        return self.multipliers[period] * Fraction(str(self.growth[stratum]))


class Replicate:
    """A trial's cluster is `k` here, and the extract's that it is drawn from is `sources[k]`."""

    def __init__(self, trial, number, period_sd=0):
        self.trial, self.period_sd = trial, period_sd
        self.stream = splitmix(splitmix(trial.study["seed"], 1), number)
        self.sources = self._sources()
        self.attempts = []
        self.weights = self._weights()
        self.moves = [self._moves(n) for n in range(len(trial.outcomes))]
        self.moved = [self._moved(n) for n in range(len(trial.outcomes))]

    def _sources(self):
        known = len(self.trial.labels)
        wanted = self.trial.study.get("clusters", known)
        if wanted > known:
            return [floor(uniform(self.stream, CLUSTERS, k) * known) for k in range(wanted)]
        if wanted < known:
            return sorted(range(known), key=lambda k: uniform(self.stream, CLUSTERS, k))[:wanted]
        return list(range(known))

    def _repeats(self, k):
        return self.sources[:k].count(self.sources[k])

    def _uniform(self, k, purpose, *path):
        again = [pair(2**31 - 1, self._repeats(k))] if self._repeats(k) else []
        return uniform(self.stream, purpose, *again, *path)

    def label(self, k):
        label = self.trial.labels[self.sources[k]]
        has_copies = len(self.sources) > len(self.trial.labels)
        return f"{label}#{self._repeats(k) + 1}" if has_copies else label

    def _weights(self):
        """The copies of each (cluster, period, cell)."""
        trial, weights = self.trial, Counter()
        for k, source in enumerate(self.sources):
            for stratum, (label, _) in enumerate(trial.strata):
                if label == trial.labels[source]:
                    for period in range(len(trial.multipliers)):
                        for unit, times in Counter(self._sample(k, period, stratum)).items():
                            for c, copies in trial.units[unit][1]:
                                weights[k, period, c] += times * copies
        return weights

    def _sample(self, k, period, stratum):
        """The unit of each record or patient drawn."""
        sizes = {c: size for c, (own, _, size) in enumerate(self.trial.units) if own == stratum}
        population = list(Counter(sizes).elements())
        multiplier = self.trial.multiplier(period, stratum)
        quota = floor(multiplier * len(population) + Fraction(1, 2))
        rate = float(multiplier) * (1 - 2.0 ** -(quota.bit_length() // 2))
        for attempt in count(1):
            drawn = []
            for c, size in sizes.items():
                for place, part in digits(size):
                    u = self._uniform(k, POISSON, pair(period, attempt), pair(c, place))
                    drawn += [c] * poisson(part * rate, u)
            if len(drawn) <= quota:
                break
        self.attempts.append(attempt)
        for draw in range(quota - len(drawn)):
            u = self._uniform(k, TOP_UP, pair(period, stratum), draw)
            drawn.append(population[floor(u * len(population))])
        return drawn

    def _moves(self, n):
        """Outcome n's change in each (cluster, period), from posterior draws and drift."""
        trial, outcome, moves = self.trial, self.trial.outcomes[n], {}
        posterior = trial.draws_posterior()
        if posterior or self.period_sd:
            for (k, source), period in product(
                enumerate(self.sources), range(len(trial.multipliers))
            ):
                u, v = (self._uniform(k, TRUE_RATES, n, pair(at, source)) for at in (0, period + 1))
                rate = outcome.true_rate(source, u) if posterior else outcome.rates[source]
                moves[k, period] = outcome.move(source, rate, self.period_sd, v)
        return moves

    def _changed(self, n, where, state, copy, weight, change, purposes, share=1):
        """How many of `weight` equal copies have each (y, exposure) after a change."""
        (k, period, c), values = where, Counter({copy[:2]: weight})
        chance, new_value = self.trial.outcomes[n].rule(copy, change)
        for place, part in digits(weight) if chance > 0 else ():
            path = pair(n, period), pair(8 * state + place, c)
            u = self._uniform(k, purposes[0], *path)
            for hit in range(binomial(part, min(chance * share, 1), u)):
                values[copy[:2]] -= 1
                values[new_value(self._uniform(k, purposes[1], *path, hit))] += 1
        return values

    def _moved(self, n):
        """Rows of ((cluster, period, cell), state, copy, weight). State 0 is the extract's."""
        outcome, rows = self.trial.outcomes[n], []
        for (k, period, c), weight in self.weights.items():
            where, copy = (k, period, c), outcome.copies[c]
            values = {copy[:2]: weight}
            if move := self.moves[n].get((k, period)):
                values = self._changed(n, where, 0, copy, weight, move, (MOVE, MOVED_VALUES))
            rows.append((where, 0, copy, values.pop(copy[:2])))
            for state, value in enumerate(sorted(values), 1):
                rows.append((where, state, outcome.moved_copy(c, *value), values[value]))
        return rows

    def _size_and_rate(self, k):
        """What the randomization knows: the first period, if it is a baseline, or the extract."""
        trial, copies = self.trial, self.trial.outcomes[0].copies
        if trial.has_baseline:
            rows = [(copy, w) for where, _, copy, w in self.moved[0] if where[:2] == (k, 0)]
        else:
            rows = [
                (copy, cell["records"])
                for copy, cell in zip(copies, trial.cells, strict=True)
                if cell["cluster"] == self.sources[k]
            ]
        lowest = min(0, *(copy.y for copy in copies))
        total = sum(w * (copy.y - lowest) for copy, w in rows)
        rate = over(total, sum(w * copy.exposure for copy, w in rows))
        return sum(w for _, w in rows), np.float32(rate)

    def arms(self):
        """Of `simple` and `matched-pairs` with two equal arms. Other schemes give None."""
        study, numbers = self.trial.study, range(len(self.sources))
        scheme = study.get("randomization", "matched-pairs")
        if self.trial.design == "two-sample":
            return [0, 1]
        if len(self.trial.planned) > 2 or "allocation" in study:
            return None

        def chance(draw, k):
            return uniform(self.stream, RANDOMIZATION, pair(draw, k))

        if scheme == "simple":
            order = sorted(numbers, key=lambda k: chance(1, k))
        elif scheme == "matched-pairs":
            size, rate = zip(*map(self._size_and_rate, numbers), strict=True)
            by_size, order = sorted(numbers, key=lambda k: (size[k], chance(1, k))), []
            for start in range(0, len(by_size), 4):
                order += sorted(by_size[start : start + 4], key=lambda k: (rate[k], chance(2, k)))
        else:
            return None
        arms = {}
        for start in range(0, len(order), 2):
            first = int(chance(0, start // 2) < 0.5)
            arms.update(zip(order[start : start + 2], (first, 1 - first), strict=False))
        return [arms[k] + min(self.trial.planned) for k in numbers]

    def _reached(self, arms, share):
        """That share of the clusters that are ever treated, rounded up or down at random."""
        periods = range(len(self.trial.multipliers))
        queue = [k for k, arm in enumerate(arms) if any(self.trial.acting(arm, p) for p in periods)]
        queue.sort(key=lambda k: uniform(self.stream, REACH, k + 1))
        rounding = uniform(self.stream, REACH, 0)
        return [k for place, k in enumerate(queue) if place + rounding <= share * len(queue)]

    def _has_left(self, k, period):
        first, periods = int(self.trial.has_baseline), len(self.trial.multipliers)
        whether, when = (uniform(self.stream, DROPOUT, pair(draw, k)) for draw in (0, 1))
        leaves = whether < self.trial.study.get("dropout", 0)
        return leaves and period >= first + floor(when * (periods - first))

    def rows(self, arms, n, size):
        """The records of each (label, period, arm, treated, ward, competing, y, exposure), for
        outcome n."""
        trial, outcome, rows = self.trial, self.trial.outcomes[n], Counter()
        reached = self._reached(arms, outcome.settings.get("share_of_clusters", 1))
        share = outcome.settings.get("share_of_records", 1)
        for where, state, copy, weight in self.moved[n]:
            k, period, c = where
            planned, acting = trial.planned[arms[k]][period], trial.acting(arms[k], period)
            if planned is None or self._has_left(k, period):
                continue
            treated, values = max(planned.values(), default=0), {copy[:2]: weight}
            if acting and k in reached and outcome.strengths[c]:
                change = outcome.effect(size, acting, c, self.moves[n].get((k, period)))
                purposes = INJECTION, NEW_VALUES
                values = self._changed(n, where, state, copy, weight, change, purposes, share)
            start = self.label(k), period, arms[k], treated, trial.cells[c]["ward_type"]
            for (y, exposure), copies in values.items():
                rows[*start, outcome.competes(c, y), y, exposure] += copies
        return +rows
