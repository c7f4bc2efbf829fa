"""Refuses a machine whose software could give other results than this one's."""

from collections.abc import Mapping

from ehrpower.engine.dask.agent import FOR_DASK, STALE, versions
from ehrpower.errors import EhrpowerError, counted

Versions = Mapping[str, str]


def own_versions() -> dict[str, str]:
    if STALE in (found := versions()):
        raise EhrpowerError(
            "ehrpower or a library of its has changed since this Python loaded it, so it cannot be "
            "compared with the cluster's. Restart Python."
        )
    return found


def check_scheduler(found: Versions, wanted: Versions) -> None:
    if differences := _differences(found, wanted, FOR_DASK):
        raise EhrpowerError(
            f"The Dask scheduler has {differences}. Install the same versions there, and start it "
            "again."
        )


def worker_problems(found: Mapping[str, Versions], wanted: Versions) -> list[str]:
    """`found` goes by address. Workers that are wrong in the same way share a sentence."""
    alike: dict[str, list[str]] = {}
    for address, own in sorted(found.items()):
        if "ehrpower" not in own:
            alike.setdefault("no ehrpower", []).append(address)
        elif differences := _differences(own, wanted, tuple({**wanted, **own}.keys() - {STALE})):
            alike.setdefault(differences, []).append(address)
        elif STALE in own:
            alike.setdefault("an earlier installation still loaded", []).append(address)
    return [
        f"{_subject(addresses)} {what}. Give every worker the same ehrpower[dask] and libraries as "
        "this machine, and start them again."
        for what, addresses in alike.items()
    ]


def _subject(addresses: list[str]) -> str:
    first, *rest = addresses
    others = f"and {counted(len(rest), 'other')} have" if rest else "has"
    return f"The Dask worker {first} {others}"


def _differences(found: Versions, wanted: Versions, names: tuple[str, ...]) -> str:
    return ", and ".join(
        f"{name} {found.get(name, 'missing')} where this machine has {wanted.get(name, 'none')}"
        for name in sorted(names)
        if found.get(name) != wanted.get(name)
    )
