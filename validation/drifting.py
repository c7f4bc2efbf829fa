"""Extracts whose drift is known, as the cells that drift is measured from."""

from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from ehrpower.catalogue import FAMILIES
from ehrpower.drift.measurement import Measurement, measure_drift
from ehrpower.drift.process import Process
from ehrpower.extract.cells import Cells
from ehrpower.extract.patient_cells import patient_cells

CUTS = np.array([-1.5, -0.3, 0.8, 2.0])
PATIENT_SD, COVARIATE_EFFECT = 1.0, 1.0

Columns = dict[str, np.ndarray]


@dataclass(frozen=True)
class Setting:
    type: str
    clusters: int = 40
    months: int = 24
    records: float = 60
    """In an average cluster-month. At 1, none has more."""
    rate: float = 0.15
    """Events for each record, roughly."""
    level_sd: float = 0.4
    drift: Process = Process(0, 0, 0)  # noqa: RUF009
    unevenness: float = 0
    """The SD of the log of the clusters' own multiples of the drift, whose mean square is 1."""
    missing: float = 0.05
    """The share of cluster-months with no record."""
    mix: float = 0
    """The SD of the wandering log odds of a covariate, which is commoner where levels are high."""
    mix_is_ward: bool = False
    """Whether the study has that as a stratum instead."""
    follow_up: float = 0
    """The SD of the wandering log length of stay."""
    stays: float = 1
    """A patient's mean number of records. Patients differ in their risk."""
    gap: float = 0
    """The mean months from one of a patient's records to the next."""

    def with_drift(self, white: float, slow: float, correlation: float) -> "Setting":
        return replace(self, drift=Process(white, slow, correlation))

    def levels(self, random: np.random.RandomState) -> np.ndarray:
        """(clusters, months), with a season and a trend that all clusters share."""
        white, slow, correlation = self.drift
        own = random.lognormal(-(self.unevenness**2), self.unevenness, (self.clusters, 1))
        drift = own * (slow * self._path(random, correlation) + white * self._path(random, 0))
        month = np.arange(self.months)
        common = 0.2 * np.sin(month * np.pi / 6) + 0.2 * (month / self.months - 0.5)
        return random.normal(0, self.level_sd, (self.clusters, 1)) + common + drift

    def _path(self, random: np.random.RandomState, correlation: float) -> np.ndarray:
        path = random.normal(size=(self.clusters, self.months))
        for month in range(1, self.months):
            path[:, month] *= np.sqrt(1 - correlation**2)
            path[:, month] += correlation * path[:, month - 1]
        return path

    def draw(self, seed: int) -> pl.DataFrame:
        """Rows for `cells_of`. Counts are overdispersed, and measurements are skewed and vary more
        in some clusters than in others."""
        random = np.random.RandomState(seed)
        levels = self.levels(random)
        usual = self.records * random.lognormal(-0.125, 0.5, (self.clusters, 1))
        sizes = random.poisson(usual / self.stays, levels.shape) if self.records > 1 else 1
        sizes = (sizes * (random.rand(*levels.shape) >= self.missing)).ravel()
        cluster, month = np.indices(levels.shape).reshape(2, -1)
        if self.type == "binary" and not self.mix and self.stays == 1:
            events = random.binomial(sizes, self._chance(levels.ravel()))
            return counted(cluster, month, events, sizes)

        columns = {"cluster": np.repeat(cluster, sizes), "bin": np.repeat(month, sizes)}
        risk = 0.0
        if self.stays > 1:
            columns = self._returns(random, columns)
            risk = random.normal(0, PATIENT_SD, sizes.sum())[columns["patient"]]
        place = columns["cluster"], columns["bin"]
        if self.mix:
            odds = self.mix * self._path(random, 0.7) + 2 * levels.mean(1, keepdims=True)
            is_ill = columns["ward" if self.mix_is_ward else "x"] = random.logistic(odds[place]) > 0
            risk = risk + COVARIATE_EFFECT * (is_ill - 0.5)
        stay = self.follow_up * self._path(random, 0.7)[place]
        return pl.DataFrame(columns | self._outcome(random, place[0], levels[place] + risk, stay))

    def _returns(self, random: np.random.RandomState, firsts: Columns) -> Columns:
        stays = random.geometric(1 / self.stays, len(firsts["bin"]))
        patient = np.repeat(np.arange(len(stays)), stays)
        waited = np.cumsum(random.exponential(self.gap, len(patient)))
        waited += (random.rand(len(stays)) - waited[np.cumsum(stays) - stays])[patient]
        month = (firsts["bin"][patient] + waited.astype(int)) % self.months
        return {"cluster": firsts["cluster"][patient], "bin": month, "patient": patient}

    def _chance(self, level: np.ndarray) -> np.ndarray:
        return 1 / (1 + (1 / self.rate - 1) * np.exp(-level))

    def _outcome(
        self,
        random: np.random.RandomState,
        cluster: np.ndarray,
        level: np.ndarray,
        stay: np.ndarray,
    ) -> Columns:
        if self.type == "binary":
            return {"y": random.rand(len(level)) < self._chance(level)}
        if self.type == "continuous":
            spread = random.lognormal(0.7, 0.3, self.clusters)[cluster]
            return {"y": level + spread * (random.exponential(size=len(level)) - 1)}
        if self.type == "ordinal":
            return {"y": np.searchsorted(CUTS, random.logistic(level))}
        days = np.ceil(3 * random.lognormal(stay, 0.68))
        hazard = self.rate / 4.3 * np.exp(level)
        if self.type == "count":
            frailty = random.exponential(size=len(level))
            return {"y": random.poisson(hazard * days * frailty), "exposure": days}
        wait = np.ceil(4 * random.exponential(1 / hazard)) / 4
        return {"y": wait <= days, "exposure": np.minimum(wait, days)}


def counted(
    cluster: np.ndarray, month: np.ndarray, events: np.ndarray, sizes: np.ndarray
) -> pl.DataFrame:
    """Rows for `cells_of`, from each cluster-month's events among its records."""
    columns = {"cluster": np.tile(cluster, 2), "bin": np.tile(month, 2)}
    columns |= {"y": np.repeat([1, 0], len(month)), "records": np.append(events, sizes - events)}
    return pl.DataFrame(columns).filter(pl.col("records") > 0)


def cells_of(rows: pl.DataFrame) -> tuple[Cells, np.ndarray, np.ndarray]:
    """With each stratum's bin and ward. The rows have `cluster`, `bin` and `y`, and may have
    `exposure`, `records`, a stratum `ward`, a covariate `x` and a `patient`."""
    defaults = {"exposure": 1.0, "records": 1, "ward": 0, "x": 0.0}
    rows = rows.with_columns(**{key: own for key, own in defaults.items() if key not in rows})
    keys = ["cluster", "bin", "ward", "x", "y", "exposure"]
    rows = rows.sort(keys).with_columns(
        pl.col("y", "exposure", "x").cast(pl.Float64),
        pl.col("records").cast(pl.Int64),
        cell=pl.struct(keys).rle_id().cast(pl.Int32),
        stratum=pl.struct(keys[:3]).rle_id().cast(pl.Int32),
        cluster=pl.col("cluster").rle_id().cast(pl.Int32),
    )
    table = rows.group_by("cell", maintain_order=True).agg(
        pl.first("stratum", *keys), pl.sum("records")
    )
    profiles = table.select("cluster", "x").unique().sort("cluster", "x").with_row_index("profile")
    table = table.join(profiles, ["cluster", "x"]).sort("cell")
    cells = Cells(
        table.select("cell", "cluster", "stratum", pl.col("profile").cast(pl.Int32), "records"),
        table.select(pl.lit(0).alias("outcome"), "cell", "y", "exposure"),
        profiles.select("x").to_numpy()[:, : int(table["x"].n_unique() > 1)],
        patients=patient_cells(rows.with_columns(moment=0), ["bin"]) if "patient" in rows else None,
    )
    wards = pl.struct("cluster", "ward").rank("dense").cast(pl.Int32) - 1
    strata = table.unique("stratum").sort("stratum").select("bin", wards)
    return cells, *(column.to_numpy() for column in strata)


def measured(rows: pl.DataFrame, type: str) -> Measurement:
    cells, bin_of, stratum_of = cells_of(rows)
    return measure_drift(cells, bin_of, 0, FAMILIES[type], stratum_of)
