"""Keys of a study that cannot be given together."""

from typing import Any

from ehrpower.catalogue import GIVEN_DESIGN


def conflicts(study: Any) -> list[str]:
    """`study` is a `Study` that is being made."""
    names, problems = [outcome.name.casefold() for outcome in study.outcomes], []
    if study.schedule and study.design != GIVEN_DESIGN:
        problems.append(
            f"--schedule and --design {study.design} both say who is treated when. Keep one."
        )
    if len(set(names)) < len(names):
        problems.append("--outcome lists the same outcome twice. Give each its own name.")
    if len(names) > 1 and (study.time or study.event):
        problems.append(
            f"--time and --event describe one outcome, but there are {len(names)}. Name the "
            "columns NAME_time and NAME_event, or list [[outcomes]] in the study file."
        )
    if len(names) > 1 and study.event_date:
        problems.append(
            f"--event-date describes one outcome, but there are {len(names)}. Leave it out, "
            "and list the date columns under --outcome."
        )
    return problems
