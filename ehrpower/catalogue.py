"""Every outcome type, design, randomization and analysis, by the name that users give it.

To add one, write its file and give it a line here: flags, help, `init` and the report learn of it
from these tables. An entry is imported when it is first used, so that `--help` can list the names
without waiting for DuckDB and Polars.
"""

from collections.abc import Iterator
from pkgutil import resolve_name
from typing import TYPE_CHECKING, Any, Generic, Literal, TypeVar

from ehrpower.errors import choose

if TYPE_CHECKING:
    from ehrpower.analyses.analysis import Analysis
    from ehrpower.design.designs import Design
    from ehrpower.design.randomization import Randomization
    from ehrpower.outcomes.family import Family


Entry = TypeVar("Entry", bound="Family | Design | Randomization | Analysis")


class Catalogue(Generic[Entry]):
    def __init__(self, flag: str, package: str, addresses: dict[str, str]) -> None:
        """An address is MODULE:NAME, within this package of ehrpower."""
        self._flag = flag
        self._entries: dict[str, Entry | str] = {
            name: f"ehrpower.{package}.{address}" for name, address in addresses.items()
        }

    def register(self, name: str, entry: Entry) -> None:
        """Add an entry that is defined outside the package."""
        if name in self:
            raise ValueError(f"{self._flag} already has a choice called {name!r}.")
        self._entries[name] = entry

    def items(self) -> list[tuple[str, Entry]]:
        return [(name, self[name]) for name in self]

    def heeding(self) -> dict[str, list[str]]:
        """The study's keys that only some entries heed -> the names of those entries."""
        names: dict[str, list[str]] = {}
        for name, entry in self.items():
            for key in entry.settings:
                names.setdefault(key, []).append(name)
        return names

    def __getitem__(self, name: str) -> Entry:
        """An unknown name is refused in the user's terms, with the nearest known ones."""
        entry = choose(self._entries, name, self._flag)
        found: Entry = resolve_name(entry) if isinstance(entry, str) else entry
        return found

    def __iter__(self) -> Iterator[str]:
        return iter(self._entries)


FAMILIES: "Catalogue[Family]" = Catalogue(
    "--type",
    "outcomes",
    {
        "survival": "survival:SURVIVAL",
        "binary": "binary:BINARY",
        "count": "count:COUNT",
        "continuous": "continuous:CONTINUOUS",
        "ordinal": "ordinal:ORDINAL",
    },
)
DESIGNS: "Catalogue[Design]" = Catalogue(
    "--design",
    "design",
    {
        "baseline": "designs:BASELINE",
        "parallel": "designs:PARALLEL",
        "crossover": "designs:CROSSOVER",
        "stepped-wedge": "designs:STEPPED_WEDGE",
        "schedule": "designs:GIVEN",
        "two-sample": "designs:TWO_SAMPLE",
    },
)
RANDOMIZATIONS: "Catalogue[Randomization]" = Catalogue(
    "--randomization",
    "design.randomization",
    {
        "matched-pairs": "basic:MATCHED_PAIRS",
        "simple": "basic:SIMPLE",
        "stratified": "basic:STRATIFIED",
        "mahalanobis": "mahalanobis:MAHALANOBIS",
        "constrained": "constrained:CONSTRAINED",
    },
)
ANALYSES: "Catalogue[Analysis]" = Catalogue(
    "--analysis",
    "analyses",
    {
        "cox-frailty": "cox:COX_FRAILTY",
        "cox-robust": "cox:COX_ROBUST",
        "cox-stratified": "cox:COX_STRATIFIED",
        "fine-gray": "marginal:FINE_GRAY",
        "glmm": "mixed:GLMM",
        "glmm-nb": "mixed:GLMM_NB",
        "lmm": "mixed:LMM",
        "clmm": "mixed:CLMM",
        "cox-frailty-period": "cox:COX_FRAILTY_PERIOD",
        "glmm-period": "mixed:GLMM_PERIOD",
        "lmm-period": "mixed:LMM_PERIOD",
        "gee": "marginal:GEE",
        "cluster-t": "summaries:CLUSTER_T",
        "jackknife": "marginal:JACKKNIFE",
        "jackknife-within": "within:JACKKNIFE_WITHIN",
        "permutation": "permutation:PERMUTATION",
        "t-test": "two_sample:T_TEST",
        "wilcoxon": "two_sample:WILCOXON",
        "chi-square": "two_sample:CHI_SQUARE",
        "log-rank": "two_sample:LOG_RANK",
    },
)
DEFAULT_TYPE, DEFAULT_RANDOMIZATION = "survival", "matched-pairs"
# The design of a study that gives its own matrix.
GIVEN_DESIGN = "schedule"
# It suits every outcome and design, and keeps its type I error under drift.
ROBUST_ANALYSIS = "jackknife"
# Its form for trials that compare the periods of each cluster.
WITHIN_ANALYSIS = "jackknife-within"
# It has no meaning without a competing event.
COMPETING_ANALYSIS = "fine-gray"
# The type of an outcome whose events are counted among trials.
TYPE_OF_TRIALS = "binary"
# The study's keys whose values are the names above.
CHOICES: dict[str, Catalogue[Any]] = {
    "type": FAMILIES,
    "design": DESIGNS,
    "randomization": RANDOMIZATIONS,
    "analysis": ANALYSES,
}

# The same names, for users' editors and type checkers. A test keeps the two alike.
TypeName = Literal["survival", "binary", "count", "continuous", "ordinal"]
DesignName = Literal["baseline", "parallel", "crossover", "stepped-wedge", "schedule", "two-sample"]
RandomizationName = Literal["matched-pairs", "simple", "stratified", "mahalanobis", "constrained"]
