"""Lays out a grid of what-ifs as one table, and says which design is the cheapest."""

from collections.abc import Callable, Iterator
from typing import Any

import polars as pl

from ehrpower.errors import counted, listed
from ehrpower.outcomes.effects import EFFECT_TYPES, EffectType, effect_type_of
from ehrpower.report.aims import aim_words, effect_label
from ehrpower.report.answers import main_curve
from ehrpower.report.drift import level_under
from ehrpower.report.english import sentence_case
from ehrpower.report.phrases import EXACT, INTERVAL, Row, percent, share
from ehrpower.report.ratios import other_way
from ehrpower.report.solutions import heading_of, limit_words, solution_facts
from ehrpower.report.tables import Table, power_cell
from ehrpower.report.warnings import run_warnings
from ehrpower.report.wording import words_of
from ehrpower.results.grids import CHOSEN_KEYS, StoredGrid, StoredPoint
from ehrpower.results.records import StoredRun, assumed_in
from ehrpower.study.grid import point_text, value_text

MARK = "*"
# What tells a run's scenarios apart, with its heading.
_PARTS = {"outcome": "Outcome", "analysis": "Analysis", "contrast": "Contrast", "drift": "Drift"}
# For readers. {} is their word for clusters, and a number goes in front of a count.
_COUNTS = {
    "clusters": "{}",
    "drop_clusters": "{} left out",
    "steps": "steps",
    "baseline_months": "months of baseline",
    "intervention_months": "months of intervention",
    "period_months": "months a period",
    "drop_smallest": "smallest {} left out",
}
_HEADINGS = _COUNTS | {
    "where": "eligibility",
    "and_where": "eligibility",
    "effects": "effect",
    "outcomes": "outcome",
    "period_sd": "period SD",
    "share_of_clusters": "share of {} reached",
}


def grid_rows(grid: StoredGrid) -> list[Row]:
    """Each point's rows of `power`, or its solution, after the keys that vary. Where a key is also
    a column, as `analysis` is, the row's own value stands."""
    return [
        {"run_id": point.run.run_id, **point.settings, **row, **_cost(grid, point, row)}
        for point in grid.points
        for row in _own_rows(grid, point.run)
    ]


def _own_rows(grid: StoredGrid, run: StoredRun) -> list[Row]:
    if grid.is_solved:
        return [solution_facts(run)] if run.solution else []
    return run.power.to_dicts()


def _cost(grid: StoredGrid, point: StoredPoint, row: Row) -> Row:
    if not grid.has_costs:
        return {}
    return {"cost": point.cost, "is_cheapest": grid.is_cheapest(point, row)}


def flat_frame(rows: list[Row]) -> pl.DataFrame:
    """With a list as text, since CSV has none."""
    flat = [
        {key: value_text(own) if isinstance(own, list) else own for key, own in row.items()}
        for row in rows
    ]
    return pl.DataFrame(flat, infer_schema_length=None)


def grid_table(grid: StoredGrid) -> Table:
    """A row for each point in each scenario. Effects that all of them share are the columns."""
    if grid.is_solved:
        return _solutions_table(grid)
    rows = [(point, row) for point in grid.points for row in point.run.power.to_dicts()]
    parts = [
        part
        for part in _PARTS
        if any(
            len({_part(run, part, row) for row in run.power.to_dicts()}) > 1 for run in grid.runs
        )
    ]
    curves: dict[tuple[Any, ...], list[tuple[StoredPoint, Row]]] = {}
    for point, row in rows:
        scenario = tuple(_part(point.run, part, row) for part in parts)
        curves.setdefault((*scenario, id(point)), []).append((point, row))
    order = list(dict.fromkeys(key[:-1] for key in curves))
    lines = sorted(curves.items(), key=lambda each: order.index(each[0][:-1]))
    effects = {tuple((r["effect_type"], r["effect"]) for _, r in own) for own in curves.values()}
    is_wide = len(effects) == 1
    names_effect = not is_wide and not ("effects" in grid.keys and len(rows) == len(curves))

    facts, cells = _facts(grid), []
    for (*names, _), curve in lines:
        point = curve[0][0]
        start = [*names, *_values(point)]
        about = [own(point) for own in facts.values()]
        if is_wide:
            cells.append([*start, *about, *(_power(grid, *own) for own in curve)])
        else:
            cells += [
                [
                    *start,
                    *[_effect(point.run, row)] * names_effect,
                    *about,
                    _power(grid, point, row),
                ]
                for _, row in curve
            ]
    keys = [*(_PARTS[own] for own in parts), *(key_heading(grid.runs[0], key) for key in grid.keys)]
    keys += ["Effect"] * names_effect
    columns, by = ["Power"], ""
    if is_wide:
        kind = EFFECT_TYPES[rows[0][1]["effect_type"]]
        outcomes = [own for run in grid.runs for own in run.outcomes]
        columns, by = (
            [effect_label(grid.runs[0], outcomes, own) for _, own in min(effects)],
            f" by {kind.heading.lower()}",
        )
    title = f"Power{_subject(rows)}{by}, {EXACT}"
    note = f"{MARK} marks the cheapest design with {share(grid.target)} power." * bool(
        grid.cheapest
    )
    return Table(title, [*keys, *facts, *columns], cells, len(keys), note)


def key_heading(run: StoredRun, key: str) -> str:
    """The analyst gets the key itself."""
    return sentence_case(key_words(run, key)) if words_of(run).is_for_readers else key


def key_words(run: StoredRun, key: str) -> str:
    if key == "effects" and (kind := _effect_type(run)):
        return kind.heading.lower()
    return _HEADINGS.get(key, key.replace("_", " ")).format(words_of(run).clusters)


def value_words(run: StoredRun, key: str, value: Any) -> str:
    kind = _effect_type(run) if key == "effects" and words_of(run).is_for_readers else None
    return kind.label(value) if kind and isinstance(value, float) else value_text(value)


def _values(point: StoredPoint) -> list[str]:
    run = point.run
    return [
        value_words(run, key, own) + (_other_way(run, own) if key == "effects" else "")
        for key, own in point.settings.items()
    ]


def _other_way(run: StoredRun, effect: object) -> str:
    """For the analyst, as in " (hazard ratio 0.80)"."""
    is_shown = _effect_type(run) and not words_of(run).is_for_readers
    other = other_way(run.outcomes, effect) if is_shown and isinstance(effect, int | float) else ""
    return f" ({other})" * bool(other)


def _effect_type(run: StoredRun) -> EffectType | None:
    """That of all of its outcomes."""
    kinds = set(map(effect_type_of, run.outcomes))
    return kinds.pop() if len(kinds) == 1 else None


def point_words(run: StoredRun, settings: dict[str, Any]) -> str:
    if not words_of(run).is_for_readers:
        return point_text(settings)

    def words(key: str, value: Any) -> str:
        name, text = key_words(run, key), value_words(run, key, value)
        is_count = key in _COUNTS and isinstance(value, int | float)
        text = f'"{text}"' if isinstance(value, str) else text
        return f"{text} {name}" if is_count else f"{name} {text}"

    return listed(words(*own) for own in settings.items())


def _part(run: StoredRun, part: str, row: Row) -> str:
    if part == "drift":
        return assumed_in(row).label
    heading: Callable[[str], str] = getattr(words_of(run), f"{part}_heading")
    return heading(row[part])


def _subject(rows: list[tuple[StoredPoint, Row]]) -> str:
    """The analysis and the outcome, where there is only one."""
    each = {
        "of": {words_of(own.run).analysis(row["analysis"]) for own, row in rows},
        "for": {words_of(own.run).outcome(row["outcome"]) for own, row in rows},
    }
    return "".join(f" {word} {min(names)}" for word, names in each.items() if len(names) == 1)


def _facts(grid: StoredGrid) -> dict[str, Callable[[StoredPoint], str]]:
    """The columns that say how large a point's trial is, where its keys do not."""
    facts: dict[str, Callable[[StoredPoint], str]] = {"Run": lambda own: str(own.run.run_id)}
    if "clusters" not in grid.keys and len({run.trial_clusters for run in grid.runs}) > 1:
        facts[sentence_case(words_of(grid.runs[0]).clusters)] = lambda own: (
            f"{own.run.trial_clusters or 0:,}"
        )
    has_months = all(own.months for own in grid.points)
    if not grid.is_solved and len({own.months for own in grid.points}) > 1:
        facts["Total months"] = lambda own: f"{own.months:,.4g}" if own.months else "-"
    elif not (grid.is_solved or has_months) and len({own.length for own in grid.points}) > 1:
        facts["Total length"] = lambda own: f"{own.length:,.4g} x extract"
    if grid.has_costs:
        facts["Cost"] = lambda own: "-" if own.cost is None else cost_words(own.cost)
    return facts


def effect_cell(row: Row) -> str:
    kind = EFFECT_TYPES[row["effect_type"]]
    return f"{kind.heading.lower()} {kind.label(row['effect'])}"


def _effect(run: StoredRun, row: Row) -> str:
    outcome = run.outcome(row["outcome"])
    return (
        f"{effect_type_of(outcome).heading.lower()} {effect_label(run, [outcome], row['effect'])}"
    )


def _power(grid: StoredGrid, point: StoredPoint, row: Row) -> str:
    return f"{MARK} " * grid.is_cheapest(point, row) + power_cell(row)


def _solutions_table(grid: StoredGrid) -> Table:
    solved = [run for run in grid.runs if run.solution]
    in_months = bool(solved) and all(run.study.extract_months for run in solved)
    in_months = in_months and solved[0].solved_for == "duration"

    def answer(run: StoredRun) -> str:
        if not run.solution:
            return "all fits failed"
        if run.solution["value"] is None:
            return "not reached"
        other = _other_way(run, run.solution["value"]) if run.solved_for == "effect" else ""
        return "{} ({} to {})".format(*limit_words(run, in_months)) + other

    facts = _facts(grid)
    cells = [
        [
            *_values(own),
            *(f(own) for f in facts.values()),
            answer(own.run),
        ]
        for own in grid.points
    ]
    heading = "Months" if in_months else listed(dict.fromkeys(map(heading_of, solved)), "or")
    title = f"What gives {share(grid.target)} power, with {INTERVAL}s"
    return Table(
        title,
        [*(key_heading(grid.runs[0], key) for key in grid.keys), *facts, heading],
        cells,
        len(grid.keys),
    )


def cost_words(cost: float) -> str:
    return f"{cost:,.0f}" if cost >= 1000 else f"{cost:.4g}"


def primary_rows(point: StoredPoint) -> list[Row]:
    """Those of its first outcome, analysis and contrast that have something to detect."""
    run = point.run
    rows = main_curve(run, run.outcomes[0]) if run.replicates else []
    return [row for row in rows if row["power"] is not None and run.is_hoped_for(row)]


def questions(grid: StoredGrid) -> Iterator[list[tuple[StoredPoint, Row]]]:
    """For each effect and set of assumptions, the designs that were tried for the main test."""
    found: dict[tuple[Any, ...], list[tuple[StoredPoint, Row]]] = {}
    for point in () if grid.is_solved else grid.points:
        for row in primary_rows(point):
            found.setdefault(grid.question(point, row), []).append((point, row))
    yield from found.values()


def cheapest_words(grid: StoredGrid) -> list[str]:
    """A sentence for each question that has more than one design."""
    if not grid.has_costs:
        return []
    return [_cheapest(grid, own) for own in questions(grid) if len(own) > 1]


def reaching_words(grid: StoredGrid) -> list[str]:
    """For each question, how many of the designs reach the target."""
    sentences = []
    for tried in (own for own in questions(grid) if len(own) > 1):
        powers = [row["power"] for _, row in tried]
        count = sum(own >= grid.target for own in powers)
        sentences.append(
            f"Of {len(tried)} designs, {count or 'none'} {'have' if count > 1 else 'has'} "
            f"{_aim(grid, *tried[0]).rstrip(',')}. Their power is from {percent(min(powers))}% to "
            f"{percent(max(powers))}%."
        )
    return sentences


def _aim(grid: StoredGrid, point: StoredPoint, row: Row) -> str:
    run = point.run
    assumed = {k: own for k, own in point.settings.items() if k not in (*CHOSEN_KEYS, "effects")}
    aim = aim_words(run, run.outcomes[0], row["contrast"], row["effect"])
    return f"{share(grid.target)} power {aim}" + f", at {point_words(run, assumed)}," * bool(
        assumed
    )


def _cheapest(grid: StoredGrid, tried: list[tuple[StoredPoint, Row]]) -> str:
    reaching = [own for own in tried if grid.is_cheapest(*own)]
    point, row = reaching[0] if reaching else max(tried, key=lambda own: own[1]["power"])
    run, target = point.run, share(grid.target)
    chosen = {key: own for key, own in point.settings.items() if key in CHOSEN_KEYS}
    aim = _aim(grid, point, row)
    design = f"{point_words(run, chosen)} (run {run.run_id})"
    power = f"{percent(row['power'])}% ({percent(row['ci_low'])}% to {percent(row['ci_high'])}%)"
    if not reaching:
        return f"No design has {aim.rstrip(',')}. The nearest is the one with {design}, at {power}."
    assert point.cost is not None
    text = f"The cheapest design with {aim} is the one with {design}: "
    text += f"it costs {cost_words(point.cost)}, and has {power}."
    if row["ci_low"] < grid.target:
        text += f" That interval includes {target}, so it could fall short."
    if (level := level_under(run, row)) and level["is_inflated"]:
        text += f" Its type I error is {percent(level['power'])}%, so that power is overstated."
    return text


def grid_warnings(
    grid: StoredGrid, of: Callable[[StoredRun], list[str]] = run_warnings
) -> list[str]:
    """Each once, with the runs that it is about unless that is all of them."""
    warned: dict[str, list[str]] = {}
    for run in grid.runs:
        for warning in of(run):
            warned.setdefault(warning, []).append(str(run.run_id))
    partial = [
        f"Grid {grid.grid_id} is partial: {len(grid.points):,} of its "
        f"{counted(grid.size, 'point')} were started, so a better design may be missing."
    ] * (len(grid.points) < grid.size)
    return partial + [
        f"In run{'s' * (len(runs) > 1)} {listed(runs)}: " * (len(runs) < len(grid.runs)) + warning
        for warning, runs in warned.items()
    ]
