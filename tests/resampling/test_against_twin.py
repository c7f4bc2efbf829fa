"""The SQL gives exactly what the plain Python twin does."""

from collections import Counter

import polars as pl
from hypothesis import given, settings
from hypothesis import strategies as st

from ehrpower.resampling.samples import samples
from tests.support import batch_of, trial_of
from tests.twins.replicate import Replicate

COLUMNS = ["hospital", "ward_type", "a_time", "a_event", "b_time", "b_event", "discharge_time"]
times, flags = st.sampled_from([0, 0.5, 1, 2, 3]), st.integers(0, 1)


@st.composite
def extracts(draw):
    records = [("h0", "x", 1, 1, 1, 1, 4)] * 5
    for hospital in range(1, draw(st.integers(4, 9))):
        for _ in range(draw(st.integers(1, 4))):
            ward, a, b = draw(st.sampled_from("xy")), draw(times), draw(times)
            record = (f"h{hospital}", ward, a, draw(flags), b, draw(flags), max(a, b) + draw(times))
            records += [record] * draw(st.sampled_from([1, 1, 2, 3, 10, 32, 45, 1100]))
    return records


@settings(max_examples=15)
@given(
    records=extracts(),
    multipliers=st.tuples(*[st.sampled_from(["0.1", "0.5", "1", "1.15", "3", "4.5"])] * 2),
    effects=st.lists(st.sampled_from([0, 0.01, 0.2, 0.5, 0.97, 1]), min_size=1, unique=True),
    randomization=st.sampled_from(["matched-pairs", "simple"]),
    seed=st.integers(0, 2**63 - 1),
    first=st.integers(1, 999_000),
)
def test_weights_arms_and_injection(records, multipliers, effects, randomization, seed, first):
    frame = pl.DataFrame(records[::-1], COLUMNS, orient="row", infer_schema_length=None)
    trial = trial_of(
        frame,
        baseline_multiplier=multipliers[0],
        intervention_multiplier=multipliers[1],
        effects=effects,
        randomization=randomization,
        seed=seed,
    )
    batch = batch_of(trial, 2, first)
    twins = {number: Replicate(records, multipliers, seed, number) for number in batch.replicates}
    arms = {number: twin.arms(randomization) for number, twin in twins.items()}

    assert sorted(batch.draws.weights.drop("member").rows()) == sorted(
        (number, *key, weight) for number in twins for key, weight in twins[number].weights.items()
    )
    assert batch.arms.tolist() == list(arms.values())
    for outcome in (0, 1):
        for fit, (number, _, _, _, _, *columns) in enumerate(samples(trial, batch, outcome)):
            records = Counter()
            for *key, weight in zip(*columns, strict=True):
                records[tuple(key)] += weight
            effect = effects[fit % len(effects)]
            assert records == twins[number].injected(arms[number], outcome, effect)
