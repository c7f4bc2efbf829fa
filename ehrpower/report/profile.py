"""Lays out what `check` finds in an extract: its profile, the textbook's power, and drift."""

from dataclasses import asdict

import polars as pl

from ehrpower.errors import counted
from ehrpower.extract.profile import TINY_STRATUM, Profile
from ehrpower.report.phrases import Row, percent
from ehrpower.report.tables import DRIFT_HEADINGS, Facts, Table, drift_cells
from ehrpower.report.terminal import Block, Printout
from ehrpower.results.tallies import CONFIDENCE

MAX_LISTED = 60
# Key -> its heading and its format.
_COLUMNS = {
    "outcome": ("Outcome", ""),
    "events": ("Events", ","),
    "exposure": ("Days", ",.0f"),
    "rate_per_1000": ("Per 1,000 days", ",.2f"),
    "mean": ("Mean", ".4g"),
    "sd": ("SD", ".4g"),
    "clusters_without_events": ("Clusters with none", ","),
    "icc": ("ICC", ".3g"),
    "design_effect": ("Design effect", ",.2f"),
}


_FORMULA = {
    "outcome": ("Outcome", ""),
    "effect": ("Effect", "g"),
    "period_sd": ("Period SD", "g"),
    "control": ("Control", ".3g"),
    "treated": ("Treated", ".3g"),
    "sd": ("SD", ".3g"),
    "icc": ("ICC", ".2g"),
    "design_effect": ("Trial's design effect", ",.2f"),
}
_CSV_COLUMNS = "outcome", "cluster", "records", "events", "exposure", "rate_per_1000", "mean", "sd"


def profile_printout(profile: Profile, output: str) -> Printout:
    blocks: list[Block | None] = [
        _by_cluster(profile) if profile.by_cluster and output == "table" else None,
        Facts(facts) if (facts := _facts(profile)) else None,
        _outcomes(profile.outcomes) if profile.outcomes else None,
        _formula(profile.formula) if profile.formula else None,
        _drift(profile.drift) if profile.drift else None,
        None if profile.problems else "No problem stops a run.",
    ]
    shown = [] if output == "json" else [own for own in blocks if own]
    rows = pl.DataFrame(profile.by_cluster, _CSV_COLUMNS, infer_schema_length=None)
    return Printout(shown, asdict(profile), rows, profile.warnings)


def _facts(profile: Profile) -> list[tuple[str, str]]:
    facts = []
    if profile.records is not None:
        complete = counted(profile.records, "complete record")
        others = f"{profile.incomplete_records:,} incomplete, {profile.excluded_records:,} excluded"
        facts.append(("Extract", f"{complete} from {profile.table} ({others})"))
    if (clusters := profile.clusters) and (strata := profile.strata):
        sizes = "{smallest:,} to {largest:,} records each (median {median:,.0f})".format(**clusters)
        within = " x ".join([clusters["column"], *strata["columns"]])
        tiny = "{tiny:,} under {} records, holding {records_in_tiny:,}".format(
            TINY_STRATUM, **strata
        )
        facts.append(("Clusters", f"{clusters['count']:,} by {clusters['column']}, {sizes}"))
        facts.append(("Strata", f"{strata['count']:,} by {within}; {tiny}"))
    if profile.missing:
        missing = [f"{count:,} in {name}" for name, count in profile.missing.items() if count]
        facts.append(("Missing", ", ".join(missing) or "none"))
    return facts


def _outcomes(outcomes: list[Row]) -> Table:
    rows = [own | ({} if own["events"] is None else {"sd": None}) for own in outcomes]
    rows = [own | ({"mean": None} if own["exposure"] else {}) for own in rows]
    keys = [key for key in _COLUMNS if any(own[key] is not None for own in rows)]
    cells = [[_shown(own, key) for key in keys] for own in rows]
    note = "Times and exposures are taken to be days." * any(own["exposure"] for own in rows)
    return Table("", [_COLUMNS[key][0] for key in keys], cells, note=note)


def _by_cluster(profile: Profile) -> Table:
    """Each outcome's events and rate, or its mean."""
    headings = ["Cluster", "Records", *(own["outcome"] for own in profile.outcomes)]
    rows: dict[str, list[str]] = {}
    for own in profile.by_cluster:
        rate = _shown(own, "rate_per_1000")
        cell = _shown(own, "mean" if own["events"] is None else "events")
        cells = rows.setdefault(own["cluster"], [own["cluster"], f"{own['records']:,}"])
        cells.append(f"{cell} ({rate}/1,000)" if rate else cell)
    note = f"--format csv lists all {len(rows):,}." * (len(rows) > MAX_LISTED)
    return Table("", headings, list(rows.values())[:MAX_LISTED], note=note)


def _formula(rows: list[Row]) -> Table:
    keys = [key for key in _FORMULA if key != "period_sd" or any(row[key] for row in rows)]
    cells = [
        [*(format(row[key], _FORMULA[key][1]) for key in keys), f"{percent(row['power'])}%"]
        for row in rows
    ]
    first = rows[0]
    records = " + ".join(f"{own:,.0f}" for own in first["records_per_period"])
    if first["degrees_of_freedom"]:
        rest = f"on average (CV {first['size_cv']:.2f}), and t on {first['degrees_of_freedom']:,}"
    else:
        rest = "each, and a normal test"
    note = (
        f"It takes means per record, {first['clusters']:,} clusters of {records} records {rest}. "
        "Unlike `run`, it ignores matching, covariates and times at risk."
    )
    note += " It assumes no drift." * ("period_sd" not in keys)
    headings = [*(_FORMULA[key][0] for key in keys), "Power"]
    return Table("Power by the design-effect formula", headings, cells, keys.index("control"), note)


def _drift(rows: list[Row]) -> Table:
    first, cells = rows[0], []
    for row in rows:
        rates = (
            f"{name} {'failed' if rate is None else percent(rate) + '%'}"
            for name, rate in row["placebo"].items()
        )
        cells.append([*drift_cells(row), "\n".join(rates)])
    note = (
        f"The halves have {first['first_half_records']:,} and {first['second_half_records']:,} "
        f"records, the second from {first['second_half_from']} on. Each placebo has "
        f"{first['placebo_replicates']:,} replicates."
    )
    if any(row["low"] == 0 for row in rows):
        note += (
            " Drift that is not shown is not ruled out: try its upper end as --period-sd. A "
            "placebo rests on one data set, and can reject 1% to 10% with no drift at all."
        )
    headings = [*DRIFT_HEADINGS, "Placebo trial rejects"]
    return Table(f"Drift, with {CONFIDENCE:.0%} intervals", headings, cells, note=note)


def _shown(row: Row, key: str) -> str:
    return "" if row[key] is None else format(row[key], _COLUMNS[key][1])
