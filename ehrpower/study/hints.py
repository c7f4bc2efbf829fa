"""What type checkers and editors are told about a study. None of it acts at run time."""

from collections.abc import Callable, Iterable, Sequence
from typing import TYPE_CHECKING, Any, Generic, Literal, TypeVar

Given = TypeVar("Given")
Kept = TypeVar("Kept")
Owner = TypeVar("Owner")

# `outcomes.effects.EFFECT_TYPES` is what checks a study. A test keeps the two alike.
EffectTypeName = Literal["prevented", "odds-ratio", "rate-ratio", "shift", "scale"]

SomeTexts = str | Sequence[str]
SomeNumbers = float | Iterable[float]
SomeAnalyses = str | Callable[..., Any] | Sequence[str | Callable[..., Any]]

if TYPE_CHECKING:

    class Takes(Generic[Given, Kept]):
        """A field that is given as one type and kept as another: a descriptor, by PEP 681."""

        def __get__(self, instance: object, owner: object) -> Kept: ...
        def __set__(self, instance: object, value: Given) -> None: ...

    class takes_fields:
        """Marks a method whose keywords are those of its class's constructor."""

        def __init__(self, method: Callable[..., Any]) -> None: ...
        def __get__(self, instance: Owner, owner: object) -> type[Owner]: ...

else:

    class Takes:
        def __class_getitem__(cls, types: tuple[Any, Any]) -> Any:
            return types[1]

    def takes_fields(method: Callable[..., Any]) -> Callable[..., Any]:
        return method


def default(value: object) -> Any:
    """For a `Takes` field, whose default a type checker would expect to be a descriptor."""
    return value
