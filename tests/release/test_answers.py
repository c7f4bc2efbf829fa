"""The working tree gives the answers that the release gave, as stored in fixtures/release/."""

import json

import pytest

from tests.release.comparison import OTHER_MACHINE, SAME_MACHINE, differences
from tests.release.recorder import STORED, record, record_refusals
from tests.release.studies import CASES

QUICK = [name for name, case in CASES.items() if case.is_quick]


def stored(name):
    return json.loads((STORED / "answers" / f"{name}.json").read_text())


@pytest.mark.parametrize("name", QUICK)
def test_a_study_gives_the_releases_answers(name):
    found = list(differences(stored(name), record(name)["answers"], OTHER_MACHINE))
    assert not found, "\n".join(found[:20])


def test_what_the_release_refused_is_refused_and_stores_nothing():
    assert record_refusals()["answers"] == {"tables": {}}


@pytest.mark.parametrize(
    "changed",
    [
        {"fits": [0.5 + 1e-8, None, True]},
        {"fits": [0.5, 0.0, True]},
        {"fits": [float("nan"), None, True]},
        {"fits": [0.5, None, 1]},
        {"fits": [0.5, None]},
        {"fit": [0.5, None, True]},
    ],
)
def test_the_comparison_sees_a_small_change(changed):
    release = {"fits": [0.5, None, True]}
    assert not list(differences(release, {"fits": [0.5 + 1e-12, None, True]}, SAME_MACHINE))
    assert len(list(differences(release, changed, SAME_MACHINE))) == 1


def test_the_tree_may_warn_more_than_the_release_but_not_less():
    release = {"runs": {"warnings": [1, 2]}}
    assert not list(differences(release, {"runs": {"warnings": [2, 2]}}, SAME_MACHINE))
    assert len(list(differences(release, {"runs": {"warnings": [1, 1]}}, SAME_MACHINE))) == 1
    two, three = ({"tables": {"warnings": {"run_id": [1] * count}}} for count in (2, 3))
    assert not list(differences(two, three, SAME_MACHINE))
    assert len(list(differences(three, two, SAME_MACHINE))) == 1
