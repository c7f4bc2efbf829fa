"""Where Table 1's time goes on one core, beside the least that each stage could take."""

import sys
import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from unittest.mock import patch

import numpy as np
from timing import time_python, time_run

import ehrpower
from ehrpower.analyses.cox import CoxFrailty, event_times
from ehrpower.analyses.groups import Groups
from ehrpower.models.cox.information import Prior, invert
from ehrpower.models.cox.likelihood import cox_data, partial_likelihood
from ehrpower.models.cox.risk_table import add_rows, empty_table, intervals_of
from ehrpower.plan import Plan, resolve
from ehrpower.results.store import RunWriter
from ehrpower.simulation.batch import Batch
from ehrpower.simulation.injector import Injector
from ehrpower.simulation.sampler import Sampler, _KnownOfBatch
from ehrpower.simulation.samples import samples
from ehrpower.sources.storage import Storage
from ehrpower.study.model import Study
from ehrpower.study.reading import read_study

START, DRAW, RANDOMIZE, INJECT, FIT, STORE = STAGES = (
    *("start-up", "drawing the weights", "randomizing"),
    *("injecting", "fitting", "storing"),
)
METHODS = [
    (DRAW, Sampler, "resample"),
    (RANDOMIZE, _KnownOfBatch, "sizes_and_rates"),
    (RANDOMIZE, _KnownOfBatch, "uniforms"),
    (INJECT, Injector, "shift_rates"),
    (INJECT, Injector, "inject_effects"),
    (FIT, CoxFrailty, "fit"),
    (STORE, RunWriter, "add"),
]
FLOORS = {
    START: "importing the libraries",
    DRAW: "NumPy's multinomial",
    RANDOMIZE: "NumPy summing and sorting the clusters",
    INJECT: "NumPy's binomial on the treated events",
    FIT: "one likelihood and one inverse for each fit",
    STORE: "the same rows as Parquet",
}
LIBRARIES = "import duckdb, numba, polars, pyarrow, pydantic, rich.table, scipy.special, typer"
# The floors are taken from this many replicates.
SAMPLE = 100
TABLES = "fits", "assignments"


@contextmanager
def clock(seconds: Counter[str], stage: str, scale: float = 1.0) -> Iterator[None]:
    """By this thread's own time, which another thread's work does not add to."""
    start = time.thread_time()
    yield
    seconds[stage] += scale * (time.thread_time() - start)


def spent(extract: Path, study: Study, results: Path) -> Counter[str]:
    seconds: Counter[str] = Counter()

    def timed(stage: str, method: Callable[..., object]) -> Callable[..., object]:
        def call(*arguments: object) -> object:
            with clock(seconds, stage):
                return method(*arguments)

        return call

    with ExitStack() as patches:
        for stage, owner, name in METHODS:
            patches.enter_context(patch.object(owner, name, timed(stage, getattr(owner, name))))
        ehrpower.run(extract, study, results=results, jobs=1)
    return seconds


def floors(plan: Plan, batch: Batch, results: Path) -> Counter[str]:
    seconds: Counter[str] = Counter()
    trial, random, scale = plan.trial, np.random.default_rng(1), plan.study.replicates / SAMPLE
    table, weights = trial.cells.table, np.array(batch.draws.by_index)
    strata = [own["records"].to_numpy() for own in table.partition_by("stratum")]
    with clock(seconds, DRAW, scale):
        for quotas in trial.quotas:
            for quota, records in zip(quotas, strata, strict=True):
                random.multinomial(quota, records / records.sum(), SAMPLE)

    trial_cluster, period, cell = batch.draws.layout(0)
    baseline = weights[:, period == 0]
    with clock(seconds, RANDOMIZE, scale):
        np.add.reduceat(baseline, trial.cells.first_cells[:-1], axis=1).argsort()

    is_treated = trial.schedule.treated[batch.arms[:, trial_cluster], period].astype(bool)
    for task in map(plan.task, plan.analyses):
        effects = trial.outcomes[task.outcome].effect.sizes
        copies = weights[is_treated & (task.values["y"].to_numpy()[cell] > 0)]
        with clock(seconds, INJECT, scale):
            for effect in filter(None, effects):
                random.binomial(copies, effect)

        groups, times = Groups(task, intercept=False), event_times(task)
        for sample in samples(trial, batch, task.outcome):
            layout = groups.layout(sample)
            rows = intervals_of(sample.exposure, times), layout.of(sample), sample.y, sample.weight
            risks = add_rows(empty_table(len(times)), len(layout.x), *rows)
            data = cox_data(risks, layout.x, layout.cluster, trial.clusters, False)
            arguments = data, np.zeros(len(layout.x))
            invert(partial_likelihood(*arguments).information, Prior(0.1, 0.0, 1))  # To load them.
            with clock(seconds, FIT, scale):
                invert(partial_likelihood(*arguments).information, Prior(0.1, 0.0, 1))

    with Storage(results).extract() as database:
        stored = [database.connection.sql(f"FROM ehrpower.{name}").pl() for name in TABLES]
    start = time.perf_counter()  # Polars works on other threads.
    for frame in stored:
        frame.write_parquet(results.with_suffix(".parquet"))
    seconds[STORE] = time.perf_counter() - start
    return seconds


def print_stages(extract: Path, study_file: Path) -> None:
    study = read_study(study_file)
    plan = resolve(study, Storage(extract))
    with TemporaryDirectory() as name:
        folder = Path(name)
        brief = "--db", extract, "--study", study_file, "--results", folder / "brief.duckdb"
        starts = [time_run(folder, *brief, "--replicates=1", cores=1)[0] for _ in range(4)]
        ehrpower.run(extract, study.model_copy(update={"replicates": 1}), results=brief[-1])
        seconds = spent(extract, study, results := folder / "results.duckdb")
        least = floors(plan, next(Sampler(plan.trial).draw(range(SAMPLE))), results)
    seconds[START] = min(starts)
    least[START] = min(time_python("-c", LIBRARIES, cores=1)[0] for _ in range(3))
    print("\n| stage | time | share | floor | times the floor | the floor is |")
    print("| --- | --- | --- | --- | --- | --- |")
    for stage in STAGES:
        own, floor = seconds[stage], least[stage]
        shares = f"{own / seconds.total():.0%} | {floor:.2g} s | {own / floor:.0f}"
        print(f"| {stage} | {own:.1f} s | {shares} | {FLOORS[stage]} |")


if __name__ == "__main__":
    print_stages(*map(Path, sys.argv[1:]))
