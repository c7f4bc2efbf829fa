"""One outcome's rates, and how one of its records changes, following docs/reference/effects.md."""

from collections import defaultdict
from functools import cache
from math import exp, inf, log, sqrt
from typing import NamedTuple

from scipy import stats

from tests.twins.draws import binomial, poisson
from tests.twins.ordinal import Levels, scores


class Copy(NamedTuple):
    y: float
    exposure: float
    """For survival, the time at risk."""
    spared: float
    """What that becomes if the event is prevented."""


class Change(NamedTuple):
    rate: float
    target: float
    ratio: float
    shift: float = 0
    redraws: bool = False
    start: float = -inf
    end: float = inf
    shares: dict | None = None
    """Of an ordinal outcome's levels, whose odds have so far been multiplied by `rate`."""


def over(top, bottom):
    return top / bottom if bottom > 0 else 0


def odds_times(share, factor):
    return share * factor / (1 - share + share * factor)


class Outcome:
    """`cells` are records with their `cluster`, `stratum`, `records` and `planned` records.
    `patients` has the cell of each record of each patient, if they are resampled whole."""

    def __init__(self, settings, cells, censors_at_event, patients=None):
        self.settings, self.type, self.cells = settings, settings["type"], cells
        self.censors_at_event, self.patients = censors_at_event, patients
        self.copies = [self._copy(cell) for cell in cells]
        self.hazard = cache(self._hazard)
        self.event_times = sorted({copy.exposure for copy in self.copies if copy.y})
        self.sizes = [
            self.hazard(copy.exposure) if self.type == "survival" else copy.exposure
            for copy in self.copies
        ]
        self.ys = [copy.y for copy in self.copies]
        self.strengths = [cell.get(settings.get("effect_strength"), 1) for cell in cells]
        levels = sorted(set(self.strengths))
        self.bands = [levels.index(own) * 10 // len(levels) for own in self.strengths]
        if self.type == "ordinal":
            self.levels = Levels(cells, self.ys, self.bands)
            self.ys = scores(cells, self.ys)
        self.is_mean = self.type in ("continuous", "ordinal")
        self.rates, self.band_rates = self._rates("planned"), self._band_rates()

    def _copy(self, cell):
        if self.type == "survival":
            time = cell[self.settings["time"]]
            spared = (
                time
                if self.censors_at_event
                else cell[self.settings.get("risk_end", "discharge_time")]
            )
            return Copy(cell[self.settings["event"]], time, spared)
        exposure = cell.get(self.settings.get("exposure"), 1)
        return Copy(cell[self.settings["column"]], exposure, exposure)

    def _hazard(self, until):
        """The pooled Nelson-Aalen cumulative hazard."""
        rows = [(cell["records"], *own) for cell, own in zip(self.cells, self.copies, strict=True)]
        return sum(
            sum(n * y for n, y, time, _ in rows if time == now)
            / sum(n for n, _, time, _ in rows if time >= now)
            for now in self.event_times
            if now <= until
        )

    def _sums(self, values, weight="records", by="cluster"):
        sums = defaultdict(float)
        for cell, value in zip(self.cells, values, strict=True):
            sums[cell[by]] += cell[weight] * value
        return sums

    def _rates(self, weight, by="cluster"):
        totals, sizes = self._sums(self.ys, weight, by), self._sums(self.sizes, weight, by)
        return {key: over(totals[key], sizes[key]) for key in totals}

    def _band_rates(self):
        """By (cluster, band): a model with a term for each, fitted by matching totals in turn."""
        totals, sizes = defaultdict(float), defaultdict(float)
        for c, cell in enumerate(self.cells):
            if self.strengths[c] or self.settings.get("injection") != "redraw":
                totals[cell["cluster"], self.bands[c]] += cell["planned"] * self.ys[c]
                sizes[cell["cluster"], self.bands[c]] += cell["planned"] * self.sizes[c]
        rates = dict.fromkeys(totals, 0.5)
        for side in [0] + [1, 0] * (100 if any(self.bands) else 0):
            for level in {key[side] for key in rates}:
                keys = [key for key in rates if key[side] == level]
                seen, size = (sum(own[key] for key in keys) for own in (totals, sizes))
                fitted = sum(rates[key] * sizes[key] for key in keys)
                for key in keys:
                    scaled = rates[key] * over(seen, fitted)
                    if self.is_mean:
                        rates[key] += (seen - fitted) / size
                    elif self.type == "binary":
                        others = (1 - rates[key]) * over(size - seen, size - fitted)
                        rates[key] = scaled / (scaled + others)
                    else:
                        rates[key] = scaled
        return rates

    def true_rate(self, cluster, u):
        """A draw from the cluster's posterior, without covariates, in the trial's mix of strata."""
        totals, sizes, rates = self._sums(self.ys), self._sums(self.sizes), self._rates("records")
        whole = sum(sizes.values())
        pooled = sum(totals.values()) / whole
        within = pooled if self.type == "survival" else self._variance_within_strata()
        within *= self._design_effect()
        excess = sum(sizes[k] * (rates[k] - pooled) ** 2 for k in sizes)
        excess -= (sum(size > 0 for size in sizes.values()) - 1) * within
        between = max(excess / (whole - sum(size**2 for size in sizes.values()) / whole), 0)
        weights = {k: size / (size * between + within) for k, size in sizes.items()}
        drawn = prior = sum(weights[k] * rates[k] for k in sizes) / sum(weights.values())
        if between:
            total = totals[cluster] + prior * within / between
            size = sizes[cluster] + within / between
            if self.is_mean:
                drawn = stats.norm.ppf(u, total / size, sqrt(within / size))
            elif self.type == "binary":
                spread = within / (pooled * (1 - pooled) - between)
                drawn = stats.beta.ppf(u, total / spread, (size - total) / spread)
            else:
                spread = within / pooled
                drawn = stats.gamma.ppf(u, total / spread, scale=spread / size)

        planned, seen = self.rates[cluster], rates[cluster]
        if self.is_mean:
            return planned + drawn - seen
        if seen == 0 or (self.type == "binary" and seen == 1):
            return drawn
        if self.type == "binary":
            return odds_times(drawn, planned / (1 - planned) * (1 - seen) / seen)
        return drawn * planned / seen

    def _residuals(self):
        rates = self._rates("records", "stratum")
        cells = zip(self.cells, self.ys, self.sizes, strict=True)
        return [y - rates[cell["stratum"]] * size for cell, y, size in cells]

    def _design_effect(self):
        if not self.patients:
            return 1
        residuals = self._residuals()
        together = sum(sum(residuals[c] for c in own) ** 2 for own in self.patients)
        return together / sum(residuals[c] ** 2 for own in self.patients for c in own)

    def _variance_within_strata(self):
        sizes = self._sums(self.sizes, by="stratum")
        squares = self._sums([size**2 for size in self.sizes], by="stratum")
        spread = sum(self._sums([own**2 for own in self._residuals()]).values())
        return spread / sum(sizes[key] - squares[key] / sizes[key] for key in sizes)

    def move(self, cluster, true_rate, period_sd, u):
        """The change that takes a cluster-period to its drifted rate."""
        rate, drift = self.rates[cluster], period_sd * stats.norm.ppf(u)
        if self.type == "continuous":
            return Change(rate, true_rate + drift, 1, true_rate + drift - rate)
        factor = exp(drift - period_sd**2 / 2)
        if self.type == "ordinal":
            factor *= exp(true_rate - rate)
            return Change(1, factor, factor, shares=self.levels.of_cluster[cluster])
        target = odds_times(true_rate, factor) if self.type == "binary" else true_rate * factor
        return Change(rate, target, 1 if target == rate else target / rate if rate else inf)

    def effect(self, listed, acting, c, move):
        """The change that the conditions `acting` make to cell `c`, after any `move`."""
        settings, strength = self.settings, self.strengths[c]
        rate = self.band_rates[self.cells[c]["cluster"], self.bands[c]]
        if self.type == "ordinal":
            rate = move.ratio if move else 1
        elif move and self.type == "continuous":
            rate += move.shift
        elif move and move.target <= move.rate:
            rate *= move.ratio
        elif move and self.type == "binary":
            rate += (1 - rate) * (move.target - move.rate) / (1 - move.rate)
        elif move:
            rate += move.target - move.rate

        name = settings["effect_type"]
        shift, ratio = 0, 1
        for condition, share in acting.items():
            size, dose = settings.get("effect_of", {}).get(condition, listed), strength * share
            shift += dose * (size if name == "shift" else settings.get("shift", 0))
            if name == "prevented":
                ratio *= 1 - size * dose
            else:
                ratio *= (settings.get("scale", 1) if name == "shift" else size) ** dose
        if self.type == "ordinal":
            shares = self.levels.of_band[self.cells[c]["cluster"], self.bands[c]]
            return Change(rate, rate * ratio, ratio, shares=shares)
        target = odds_times(rate, ratio) if name == "odds-ratio" else rate * ratio
        window = settings.get("effect_from", -inf), settings.get("effect_until", inf)
        return Change(rate, target, ratio, shift, settings.get("injection") == "redraw", *window)

    def rule(self, copy, change):
        """The chance that a copy changes, and its new (y, exposure) as a function of a uniform."""
        y, exposure, spared = copy
        rate, target, ratio, shift, redraws, start, end, shares = change
        if self.type == "ordinal":
            return Levels.rule(shares, y, rate, target)
        if self.type == "continuous":
            return 1, lambda u: (y + (ratio - 1) * (y - rate) + shift, 1)
        if self.type == "binary":
            if redraws:
                chance = (1 - target if y else target) if 0 < rate < 1 else 0
            else:
                chance = over(rate - target, rate) if y else over(target - rate, 1 - rate)
            return chance, lambda u: (1 - y, 1)
        if self.type == "count" and ratio < 1:
            return 1 - ratio**y, lambda u: (y - binomial(y, 1 - ratio, u, least=1), exposure)
        if self.type == "count":
            mean = (target - rate) * exposure
            return 1 - exp(-mean), lambda u: (y + poisson(mean, u, least=1), exposure)
        if ratio < 1:
            return (1 - ratio) * y * (start < exposure <= end), lambda u: (0, spared)
        chance = 1 - exp(-(target - rate) * (self.hazard(min(exposure, end)) - self.hazard(start)))

        def extra_event(u):
            met = self.hazard(start) - log(1 - u * chance) / (target - rate)
            return 1, next(time for time in self.event_times if self.hazard(time) > met)

        return chance, extra_event

    def competes(self, c, y):
        """A stay ends as it did in the extract, unless the event comes first."""
        column = self.settings.get("competing_event")
        return column and int(self.cells[c][column] and not y)

    def moved_copy(self, c, y, exposure):
        """If an effect prevents an event that drift added, the record is as it was."""
        own = self.copies[c]
        spared = exposure if self.censors_at_event else own.spared if own.y else own.exposure
        return Copy(y, exposure, spared)
