import pytest

from tests.support import checked

MONTHS = {"extract_months": 4, "baseline_months": 12}


@pytest.mark.parametrize(
    ("study", "unused"),
    [
        ({"design": "parallel", **MONTHS}, "baseline_months="),
        ({"design": "crossover", "baseline_multiplier": 2}, "baseline_multiplier="),
        ({"design": "parallel", "extract_months": 4, "baseline_months": 4}, None),
        ({"design": "crossover", "intervention_multiplier": 2}, None),
        ({"design": "stepped-wedge", "steps": 2, **MONTHS}, None),
        (MONTHS, None),
    ],
)
def test_a_baseline_length_that_the_design_has_no_use_for(days, study, unused):
    design = f'design="{study.get("design")}"'
    said = f"{unused} changes nothing here, as {design} has no baseline period."
    assert checked(days, **study).warnings == (said,) * bool(unused)
