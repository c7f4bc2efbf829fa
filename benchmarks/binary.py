"""Times a binary study (4,000 fits) beside lme4, and exits 1 if the target is missed.

Needs R with lme4, and an otherwise idle machine.
Prints the table in docs/explanation/performance.md.
"""

import re
import shutil
import subprocess
import sys
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory

from extracts import demo_records, write_demo
from timing import available_cores, time_run

OUTCOME, REPLICATES, R_REPLICATES, REPEATS = "mrsa_vre_event", 1000, 50, 3
# Odds ratios above 1 cost more to inject, since the records that can flip are the many.
EFFECTS = {"lower odds": "1,0.9,0.8,0.7", "higher odds": "1,1.1,1.2,1.3"}
LEAST_RATIO = 30


def main() -> int:
    if not shutil.which("Rscript"):
        sys.exit("This needs Rscript, with lme4.")
    cores, ratios = available_cores(), []
    print(f"| a binary study on {cores} cores | ehrpower | peak memory | `glmer` | ratio |")
    print("| --- | --- | --- | --- | --- |")
    with TemporaryDirectory() as name:
        folder = Path(name)
        extract, study = write_demo(folder)
        study.write_text(re.sub(r"(?m)^discharge_time.*", "", study.read_text()))  # For survival.
        demo_records().write_csv(csv := folder / "extract.csv")
        flags = (
            f"--type binary --outcome {OUTCOME} --effect-type odds-ratio --replicates {REPLICATES}"
        )
        for label, effects in EFFECTS.items():
            arguments = "--db", extract, "--study", study, *flags.split(), "--effects", effects
            _, *runs = (time_run(folder / "cache", *arguments) for _ in range(1 + REPEATS))
            seconds, megabytes = median(run[0] for run in runs), max(run[1] for run in runs)
            peer = Path(__file__).with_suffix(".R"), csv, OUTCOME, str(R_REPLICATES)
            printed = subprocess.check_output(["Rscript", *peer, *effects.split(",")], text=True)
            glmer = float(printed) * REPLICATES / cores
            ratios.append(glmer / seconds)
            cells = f"{seconds:.1f} s | {megabytes:.0f} MB | {glmer:.0f} s | {ratios[-1]:.0f}"
            print(f"| {label} ({effects.replace(',', ', ')}) | {cells} |")
    met = min(ratios) >= LEAST_RATIO
    print(f"\nAt least {LEAST_RATIO} times glmer: {'met' if met else 'MISSED'}")
    return 0 if met else 1


if __name__ == "__main__":
    sys.exit(main())
