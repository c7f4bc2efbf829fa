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


@dataclass(frozen=True)
class Setting:
    type: str
    clusters: int = 40
    months: int = 24
    records: float = 60
    """In an average cluster-month."""
    rate: float = 0.15
    """Events for each record, roughly."""
    level_sd: float = 0.4
    drift: Process = Process(0, 0, 0)  # noqa: RUF009
    unevenness: float = 0
    """The SD of the log of the clusters' own multiples of the drift, whose mean square is 1."""
    missing: float = 0.05
    """The share of cluster-months with no record."""

    def with_drift(self, white: float, slow: float, correlation: float) -> "Setting":
        return replace(self, drift=Process(white, slow, correlation))

    def levels(self, random: np.random.RandomState) -> np.ndarray:
        """(clusters, months), with a season and a trend that all clusters share."""
        shape, (white, slow, correlation) = (self.clusters, self.months), self.drift
        path = random.normal(size=shape)
        for month in range(1, self.months):
            path[:, month] *= np.sqrt(1 - correlation**2)
            path[:, month] += correlation * path[:, month - 1]
        own = random.lognormal(-(self.unevenness**2), self.unevenness, (self.clusters, 1))
        drift = own * (slow * path + white * random.normal(size=shape))
        month = np.arange(self.months)
        common = 0.2 * np.sin(month * np.pi / 6) + 0.2 * (month / self.months - 0.5)
        return random.normal(0, self.level_sd, (self.clusters, 1)) + common + drift

    def draw(self, seed: int) -> pl.DataFrame:
        """Rows for `cells_of`. Counts are overdispersed, and measurements are skewed and vary more
        in some clusters than in others."""
        random = np.random.RandomState(seed)
        levels = self.levels(random)
        usual = self.records * random.lognormal(-0.125, 0.5, (self.clusters, 1))
        sizes = random.poisson(usual, levels.shape) * (random.rand(*levels.shape) >= self.missing)
        cluster, month = np.indices(levels.shape).reshape(2, -1)
        if self.type == "binary":
            chance = 1 / (1 + (1 / self.rate - 1) * np.exp(-levels))
            events = random.binomial(sizes, chance)
            return counted(cluster, month, events.ravel(), sizes.ravel())
        cluster, month, level = (np.repeat(own, sizes.ravel()) for own in (cluster, month, levels))
        exposure = np.ones(len(level))
        if self.type == "continuous":
            spread = random.lognormal(0.7, 0.3, self.clusters)[cluster]
            y = level + spread * (random.exponential(size=len(level)) - 1)
        elif self.type == "ordinal":
            y = np.searchsorted(CUTS, random.logistic(level))
        else:
            exposure = np.ceil(3 * random.lognormal(0, 0.68, len(level)))
            hazard = self.rate / 4.3 * np.exp(level)
            if self.type == "count":
                y = random.poisson(hazard * exposure * random.gamma(1, 1, len(level)))
            else:
                wait = random.exponential(1 / hazard)
                y, exposure = wait < exposure, np.minimum(wait, exposure)
        return pl.DataFrame({"cluster": cluster, "bin": month, "y": y, "exposure": exposure})


def counted(
    cluster: np.ndarray, month: np.ndarray, events: np.ndarray, sizes: np.ndarray
) -> pl.DataFrame:
    """Rows for `cells_of`, from each cluster-month's events among its records."""
    columns = {"cluster": np.tile(cluster, 2), "bin": np.tile(month, 2)}
    columns |= {"y": np.repeat([1, 0], len(month)), "records": np.append(events, sizes - events)}
    return pl.DataFrame(columns).filter(pl.col("records") > 0)


def cells_of(rows: pl.DataFrame) -> tuple[Cells, np.ndarray]:
    """With each stratum's bin. The rows have `cluster`, `bin` and `y`, and may have `exposure`,
    `records`, a stratum `ward`, a covariate `x` and a `patient`."""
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
    return cells, table.unique("stratum").sort("stratum")["bin"].to_numpy()


def measured(rows: pl.DataFrame, type: str) -> Measurement:
    return measure_drift(*cells_of(rows), 0, FAMILIES[type])
