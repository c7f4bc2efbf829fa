"""Says where two records differ."""

import json
import math
import re
from collections import Counter

# On one machine, only the order of a sum can differ between the release and the working tree.
SAME_MACHINE = 1e-9
# Stored answers have ten digits, and other processors round differently. The release, compiled
# without AVX or FMA, still came within 1e-9 of them.
OTHER_MACHINE = 1e-8
NO_DRIFT = {"drift": ["none"]}
_STUDY = re.compile(r"/study\[\d+\]$")
_WARNINGS = re.compile(r"/warnings(\[\d+\])*$")


def differences(release, tree, tolerance, path=""):
    """Yields a line for each. Floats may differ by `tolerance`, times their size if that is over 1.
    All else must be equal, but the tree may have keys and columns that the release lacks, more
    warnings, and a later format of results."""
    if not path and "solutions" in release.get("tables", ()) and "show" in release:
        yield from _solve_differences(release, tree)
    elif path.endswith("/format/version"):  # The tables themselves are compared.
        yield from [f"{path}: was {release}, and is only {tree}"] * (tree < release)
    elif path.endswith("/tables/warnings"):
        yield from _lost_warnings(release["run_id"], tree["run_id"], path)
    elif _STUDY.search(path) and isinstance(release, str) and isinstance(tree, str):
        # The order of its keys means nothing, and no drift is the default.
        is_same = json.loads(release) | NO_DRIFT == NO_DRIFT | json.loads(tree)
        yield from [f"{path}: was {release!r}, and is {tree!r}"] * (not is_same)
    elif _WARNINGS.search(path) and isinstance(release, int) and isinstance(tree, int):
        yield from [f"{path}: had {release} warnings, and has only {tree}"] * (tree < release)
    elif isinstance(release, dict) and isinstance(tree, dict):
        for key, own in release.items():
            if key in tree:
                yield from differences(own, tree[key], tolerance, f"{path}/{key}")
            else:
                yield f"{path}/{key}: is missing"
    elif isinstance(release, list) and isinstance(tree, list):
        if len(release) != len(tree):
            yield f"{path}: had {len(release)} items, and has {len(tree)}"
        else:
            for place, pair in enumerate(zip(release, tree, strict=True)):
                yield from differences(*pair, tolerance, f"{path}[{place}]")
    elif not _is_same(release, tree, tolerance):
        yield f"{path}: was {release!r}, and is {tree!r}"


def _solve_differences(release, tree):
    """A solve tries other points than the release did, whose answer could contradict them. It must
    keep its columns and its verdict, and its interval must hold the release's answer."""
    old, new = release["show"], tree["show"]
    was, now = (
        {"show": own["show"], "points": own["show"]["points"]} | own["tables"]
        for own in (release, tree)
    )
    for name, columns in was.items():
        yield from (f"/{name}/{own}: is missing" for own in columns if own not in now.get(name, ()))
    for key in ("quantity", "target", "reached", "outcome", "analysis"):
        yield from differences(old[key], new[key], 0, f"/show/{key}")
    low = -math.inf if new["low"] is None else new["low"]
    high = math.inf if new["high"] is None else new["high"]
    if old["reached"] and new["reached"] and not low <= old["value"] <= high:
        yield f"/show/value: was {old['value']}, which is outside {low} to {high}"


def _lost_warnings(release, tree, path):
    """Takes each warning's run."""
    for run, lost in (Counter(release) - Counter(tree)).items():
        yield f"{path}: run {run} has {lost} fewer"


def _is_same(release, tree, tolerance):
    if type(release) is not type(tree):
        return False
    if isinstance(release, float):
        are_nan = math.isnan(release) and math.isnan(tree)
        return are_nan or math.isclose(release, tree, rel_tol=tolerance, abs_tol=tolerance)
    return release == tree


def additions(release, tree, path=""):
    """Yields the keys and columns that only the tree has."""
    if isinstance(release, dict) and isinstance(tree, dict):
        for key, own in tree.items():
            if key in release:
                yield from additions(release[key], own, f"{path}/{key}")
            else:
                yield f"{path}/{key}"
    elif isinstance(release, list) and isinstance(tree, list) and release and tree:
        yield from additions(release[0], tree[0], f"{path}[0]")
