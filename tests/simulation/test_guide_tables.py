import numpy as np
import polars as pl
from hypothesis import given, settings
from hypothesis import strategies as st

from ehrpower.database.files import in_memory
from ehrpower.database.text import Sql
from ehrpower.simulation.batch import in_order

WHOLE = 2**53


@settings(max_examples=20)
@given(
    st.lists(st.integers(1, 5) | st.integers(1, 10**9), min_size=1, max_size=60),
    st.integers(1, 200),
)
def test_a_guide_table_draws_what_a_search_of_the_cdf_does(masses, slots):
    """At random places, and on both sides of every edge."""
    database = in_memory()
    database.run("random/guide_tables")
    with database.seeing(given=pl.DataFrame({"mass": masses}).with_row_index("value")):
        database.connection.execute(f"""
            CREATE TABLE masses AS SELECT 0 AS first_slot, shift_for({slots}) AS shift, *
                FROM given;
            CREATE TABLE steps AS FROM exact_steps_of(masses);
            CREATE TABLE inside AS FROM inside_of(steps)""")
    edges = np.ceil(np.cumsum(masses) / sum(masses) * WHOLE).astype(np.int64)
    bits = np.array(
        [0, *(edges - 1), *edges[:-1], *np.random.default_rng(1).integers(WHOLE, size=99)]
    )
    with database.seeing(given=pl.DataFrame({"bits": bits}).with_row_index("draw")):
        guided = database.connection.sql(f"""
            SELECT draw, slot, bits - sure_below AS beyond, value + (bits >= edge)::INT AS value
            FROM given JOIN guide_of(steps) ON slot = bits >> shift_for({slots})
            ORDER BY draw""").pl()
    drawn = guided["value"].to_numpy(writable=True)
    with database.seeing(given_unsettled=guided.filter(pl.col("beyond") >= 0)):
        for draw, further in database.frame("sampling/settle", inside=Sql("inside")).rows():
            drawn[draw] += further
    assert drawn.tolist() == np.searchsorted(edges / WHOLE, bits / WHOLE, "right").tolist()


@given(st.lists(st.tuples(*[st.integers(-2, 2)] * 5), min_size=1, max_size=50), st.randoms())
def test_the_order_of_changes_depends_on_their_values_alone(rows, random):
    names = "replicate", "cell", "y", "exposure", "weight"
    one, other = (
        in_order(pl.DataFrame(own, names, orient="row")).rows()
        for own in (rows, random.sample(rows, len(rows)))
    )
    assert one == other == sorted(rows, key=lambda row: (*row[:2], row[4] > 0, *row[2:]))
