"""Prints the tables in docs/validation.md and analyses.md, and exits 1 if a target is missed."""

import sys
import warnings
from pathlib import Path

from ehrpower import EhrpowerWarning
from validation import formulas, levels, paper, real_records

SHARED = Path(__file__).resolve().parents[2] / "shared"


def main() -> int:
    if not (SHARED / "reference").is_dir():
        sys.exit(f"The public data and R's answers should be in {SHARED}.")
    warnings.simplefilter("ignore", EhrpowerWarning)
    print("| check | ehrpower | target | met |\n| --- | --- | --- | --- |")
    missed = 0
    for checks in (
        real_records.fits(SHARED),
        paper.table_1(),
        paper.sas_example(),
        real_records.medpar(SHARED),
        real_records.eicu(SHARED),
        real_records.other_types(SHARED),
        formulas.two_sample(),
        levels.default_analyses(),
    ):
        for check in checks:
            met = "yes" if check.met else "**no**"
            print(f"| {check.name} | {check.found} | {check.target} | {met} |", flush=True)
            missed += not check.met
    levels.print_tables()
    return 1 if missed else 0


sys.exit(main())
