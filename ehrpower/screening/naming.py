"""How findings speak of some of the clusters, and how to leave those out."""

from collections.abc import Mapping

from ehrpower.errors import counted, listed
from ehrpower.extract.eligibility import flag_without
from ehrpower.extract.records import FEW_RECORDS, Field
from ehrpower.study.fields import REPLAY
from ehrpower.study.model import MIN_CLUSTERS, Study

MOST_NAMED = 8

Sizes = Mapping[str, int]
"""Some clusters' records, by their labels."""


def some_clusters(sizes: Sizes, of: int) -> str:
    """As in "2 of the 40 clusters ('H03' and 'H07')". A small one's name may be a patient's."""
    names = [repr(label) for label in sorted(sizes) if sizes[label] > FEW_RECORDS][:MOST_NAMED]
    more = [f"{len(sizes) - len(names):,} more"] * (len(sizes) > len(names))
    return f"{len(sizes):,} of the {of:,} clusters" + f" ({listed(names + more)})" * bool(names)


def leaving_out(study: Study, cluster: Field, sizes: Sizes, of: int) -> str:
    """A sentence with the flags that plan a trial of as many clusters on the others' records."""
    left, them = of - len(sizes), "it" if len(sizes) == 1 else "them"
    if left < MIN_CLUSTERS:
        return f"The other {counted(left, 'cluster')} would be too few to plan on."
    if min(sizes.values()) > FEW_RECORDS:
        flags = flag_without(study, cluster, sorted(sizes))
    else:
        flags = f"--drop-clusters to name {them}" + ", and" * _can_draw(study)
    if not _can_draw(study):
        return f"To plan without {them}, pass {flags}."
    return (
        f"To plan on the others' records, pass {flags} --clusters {of}, which still gives the "
        f"trial {of:,} clusters."
    )


def _can_draw(study: Study) -> bool:
    """A replay cannot invent a cluster."""
    return not study.clusters and REPLAY not in (study.drift or ())


def share_of(count: float, whole: float) -> str:
    """For the report, from which a small count must not be worked out."""
    if count <= FEW_RECORDS or whole - count <= FEW_RECORDS:
        return "a few" if count <= FEW_RECORDS else "nearly all"
    return f"{count / whole:.0%}" if count / whole > 0.005 else "a small share"
