"""One replicate in plain Python, following docs/explanation/sampler.md draw for draw."""

from collections import Counter
from fractions import Fraction
from itertools import count
from math import floor

import numpy as np
from scipy.stats import binom, poisson

POISSON, TOP_UP, RANDOMIZATION, INJECTION = 1, 2, 3, 4


def splitmix(stream, unit):
    z = (stream + unit * 0x9E3779B97F4A7C15) % 2**64
    z = (z ^ z >> 30) * 0xBF58476D1CE4E5B9 % 2**64
    z = (z ^ z >> 27) * 0x94D049BB133111EB % 2**64
    return z ^ z >> 31


def pair(major, minor):
    return major * 2**32 + minor


def digits(number):
    """1,100 is 12 + 64 + 1,024, in places 0, 1 and 2."""
    parts = [(place, number // 32**place % 32 * 32**place) for place in range(7)]
    return [(place, part) for place, part in parts if part]


class Replicate:
    """`records` are (hospital, ward, time, event, discharge), or with more (time, event) pairs."""

    def __init__(self, records, multipliers, seed, number):
        counts = Counter(records)
        self.cells = sorted(counts)
        self.sizes = [counts[cell] for cell in self.cells]
        self.hospitals = sorted({cell[0] for cell in self.cells})
        self.stream = splitmix(splitmix(seed, 1), number)
        self.weights = Counter()
        for period, multiplier in enumerate(multipliers):
            for stratum, key in enumerate(sorted({cell[:2] for cell in self.cells})):
                members = [c for c, cell in enumerate(self.cells) if cell[:2] == key]
                for c in self.sample(members, Fraction(multiplier), period, stratum):
                    self.weights[period, c] += 1

    def uniform(self, *path):
        stream = self.stream
        for unit in path:
            stream = splitmix(stream, unit)
        return (stream >> 11) / 2**53

    def sample(self, members, multiplier, period, stratum):
        """The cell of each record drawn."""
        population = [c for c in members for _ in range(self.sizes[c])]
        quota = floor(multiplier * len(population) + Fraction(1, 2))
        rate = float(multiplier) * (1 - 2.0 ** -(quota.bit_length() // 2))
        for attempt in count(1):
            drawn = []
            for c in members:
                for place, part in digits(self.sizes[c]):
                    if rate > 0:
                        u = self.uniform(POISSON, pair(period, attempt), pair(c, place))
                        drawn += [c] * int(poisson.ppf(u, part * rate))
            if len(drawn) <= quota:
                break
        return drawn + [
            population[floor(self.uniform(TOP_UP, pair(period, stratum), draw) * len(population))]
            for draw in range(quota - len(drawn))
        ]

    def arms(self, randomization):
        def chance(draw, k):
            return self.uniform(RANDOMIZATION, pair(draw, k))

        def baseline(k):
            return [
                self.cells[c]
                for (period, c), weight in self.weights.items()
                for _ in range(weight)
                if period == 0 and self.cells[c][0] == self.hospitals[k]
            ]

        def rate(k):
            days, events = (sum(record[i] for record in baseline(k)) for i in (2, 3))
            return np.float32(events / days if days else 0)

        numbers = range(len(self.hospitals))
        if randomization == "simple":
            order = sorted(numbers, key=lambda k: chance(1, k))
        else:
            by_size, order = sorted(numbers, key=lambda k: (len(baseline(k)), chance(1, k))), []
            for start in range(0, len(by_size), 4):
                order += sorted(by_size[start : start + 4], key=lambda k: (rate(k), chance(2, k)))
        arms = {}
        for start in range(0, len(order), 2):
            first = int(chance(0, start // 2) < 0.5)
            arms.update(zip(order[start : start + 2], (first, 1 - first), strict=False))
        return [arms[k] for k in numbers]

    def injected(self, arms, outcome, effect):
        """How many records there are of each (period, cell, event, time)."""
        records = Counter()
        for (period, c), weight in self.weights.items():
            hospital, _, *outcomes, discharge = self.cells[c]
            time, event = outcomes[2 * outcome : 2 * outcome + 2]
            lost = 0
            if event and period == 1 and arms[self.hospitals.index(hospital)] == 1:
                for place, part in digits(weight):
                    u = self.uniform(INJECTION, pair(outcome, period), pair(place, c))
                    lost += int(binom.ppf(u, part, effect))
            records[period, c, event, time] += weight - lost
            records[period, c, 0, discharge] += lost
        return +records
