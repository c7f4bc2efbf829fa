"""What a user can say about a source."""

from dataclasses import dataclass, fields

from ehrpower.errors import refuse


@dataclass(frozen=True)
class Options:
    """Fields are named as the flags of `load` are."""

    text: tuple[str, ...] = ()
    date_order: str | None = None
    decimal: str | None = None
    missing_values: tuple[str, ...] = ()
    skip_lines: tuple[range, ...] = ()
    delimiter: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    query: str | None = None
    source_table: str | None = None

    def allow(self, source: str, *suited: str) -> None:
        """Refuse the options that mean nothing for this kind of source."""
        refuse(
            [
                f"--{field.name.replace('_', '-')} does not apply to {source}. Leave it out."
                for field in fields(self)
                if getattr(self, field.name) and field.name not in ("text", *suited)
            ]
        )

    def skips(self, line: int) -> bool:
        return any(line in lines for lines in self.skip_lines)
