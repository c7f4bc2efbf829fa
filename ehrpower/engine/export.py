"""Writes a stored run's replicates as plain rows, with scripts that refit them in R and SAS."""

from itertools import chain
from pathlib import Path
from typing import Any, NamedTuple

from ehrpower.engine.redraw import Replicate, plan_again, redrawn, replicate_range
from ehrpower.errors import EhrpowerError, counted, listed, nearest, refuse
from ehrpower.outcomes.effects import effect_problems, effect_type_of
from ehrpower.report.findings import doubt_lines
from ehrpower.results.files import check_output, whole_or_nothing, write_frames
from ehrpower.results.records import StoredRun
from ehrpower.sources.storage import Storage
from ehrpower.study.drifts import Assumed, drifts_of, stated
from ehrpower.study.fields import MEASURED, NO_DRIFT, REPLAY
from ehrpower.study.model import Study
from ehrpower.study.outcomes import with_outcomes


class Exported(NamedTuple):
    rows: str
    """What the data file holds, in words."""
    scripts: list[Path]
    warnings: list[str]


def export_replicates(
    storage: Storage,
    run: StoredRun,
    output: Path,
    numbers: str,
    effect: float,
    outcome: str | None,
    period_sd: float | None,
    drift: str | None = None,
) -> Exported:
    """By default, of the run's first outcome, and under its only treatment of drift or else none.
    The scripts hold the run's `fits`, if it has them."""
    replicates = replicate_range(numbers)
    check_output(output)
    names = [own.name for own in run.outcomes]
    folded, wanted = [name.casefold() for name in names], names[0] if outcome is None else outcome
    if wanted.casefold() not in folded:
        offer = nearest(wanted, names, "outcomes")
        raise EhrpowerError(f"The run has no outcome {wanted!r}. {offer}")
    number, assumed = folded.index(wanted.casefold()), _chosen_drift(run, drift, period_sd)
    plan = plan_again(storage, run, _one_scenario(run, number, effect, assumed)).parts[0]
    drawn = redrawn(plan, range(number, number + 1), replicates)
    first = next(drawn)
    rows = write_frames((own.rows for own in chain([first], drawn)), output)
    scripts, warnings = _write_scripts(run, first, replicates, output)
    # Any replicate and effect can be drawn, but only the run's own have fits to compare with.
    unfitted = {
        f"past replicate {run.replicates:,}": replicates[-1] > run.replicates,
        f"at an effect of {effect:g}": effect not in (run.outcomes[number].effects or ()),
        f"at a period SD of {assumed.period_sd:g}": assumed not in run.drifts,
    }
    warnings += [
        f"Run {run.run_id} has no fits {where}." for where, is_so in unfitted.items() if is_so
    ]
    warnings += doubt_lines(run.findings, f"Run {run.run_id} is")
    words = f"{counted(rows, 'row')} of {names[number]} from run {run.run_id}"
    return Exported(words, scripts, warnings)


def _chosen_drift(run: StoredRun, name: str | None, period_sd: float | None) -> Assumed:
    names = dict.fromkeys(own.drift for own in drifts_of(run.study))
    if name not in (None, NO_DRIFT, *names):
        raise EhrpowerError(f"--drift cannot be {name!r}. Run {run.run_id} has {listed(names)}.")
    if period_sd is not None:
        if name not in (None, stated(period_sd).drift):
            raise EhrpowerError(f"--drift {name} has no --period-sd of {period_sd:g}. Keep one.")
        return stated(period_sd)
    fitting = [own for own in run.drifts if name in (None, own.drift)]
    if len(fitting) == 1:
        return fitting[0]
    if name == NO_DRIFT or stated(0) in fitting:
        return stated(0)
    if all(own.period_sd for own in fitting):
        sds = ", ".join(f"{own.period_sd:g}" for own in fitting)
        raise EhrpowerError(f"Run {run.run_id} has period SDs {sds}. Pick one with --period-sd.")
    raise EhrpowerError(f"Run {run.run_id} has the drifts {listed(names)}. Pick one with --drift.")


def _one_scenario(run: StoredRun, number: int, effect: float, assumed: Assumed) -> Study:
    outcomes = [
        own.model_copy(update={"effects": (effect_type_of(own).none,)}) for own in run.outcomes
    ]
    outcomes[number] = outcomes[number].model_copy(update={"effects": (effect,)})
    refuse(effect_problems(outcomes[number]))
    name, sd = assumed
    settings: dict[str, Any] = {"period_sd": (sd,), "drift": None}
    settings |= {"drift": (name,)} if name in (MEASURED, REPLAY) else {}
    settings |= {} if sd else {"period_correlation": None}
    return with_outcomes(run.study, outcomes).model_copy(update=settings)


def _write_scripts(
    run: StoredRun, first: Replicate, replicates: range, output: Path
) -> tuple[list[Path], list[str]]:
    """Those that were written, and the warnings."""
    from ehrpower.refits import scripts  # Jinja is slow to import.

    assert run.fits is not None
    trial, stored = first.plan.trial, first.own(run.fits, replicates)
    about = first.scenario | {"run": run.run_id, "version": run.ehrpower_version}
    family = trial.outcomes[first.outcome].family
    analyses = [
        scripts.Scripted(
            first.model(own),
            own.built_in.describe(own.fitting, family, trial.schedule) if own.built_in else "",
        )
        for own in first.analyses
    ]
    subject = scripts.Subject(output, first.rows.schema, first.plain_names, analyses, stored, about)
    written, warnings = [], scripts.warnings(subject)
    for path, text in scripts.texts(subject).items():
        if not scripts.is_replaceable(path):
            warnings.append(
                f"{path} is not a script as export wrote it, so it was left as it is. To get a new "
                "one, move it or name another --output."
            )
            continue
        with whole_or_nothing(path) as partial:
            partial.write_bytes(text.encode())
        written.append(path)
    return written, warnings
