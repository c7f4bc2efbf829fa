"""Every name that the release made public is still there, and means what it meant."""

import json

from tests.release.comparison import differences
from tests.release.recorder import STORED
from tests.release.studies import CASES
from tests.release.surface import record_surface

RELEASE = json.loads((STORED / "surface.json").read_text())


def test_no_public_name_is_lost_or_changed():
    found = list(differences(RELEASE, record_surface()["answers"], tolerance=0))
    assert not found, "\n".join(found)


def test_the_studies_with_stored_answers_use_every_key():
    studies = [case.study for case in CASES.values() if case.is_quick]
    outcomes = [own for study in studies for own in study.get("outcomes", ())]
    used = {key for own in studies + outcomes if isinstance(own, dict) for key in own}
    assert not (RELEASE["study keys"].keys() | RELEASE["outcome keys"].keys()) - used
