"""Field types that take what flags, TOML files and Python each naturally give."""

import re
from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator, Field

_TOKENS = re.compile(r"""'[^']*'|"[^"]*"|.""", re.DOTALL)


def split_list(value: Any) -> Any:
    """Split text at the commas outside quotes and brackets, and make a lone item a list."""
    if isinstance(value, str):
        items, depth = [""], 0
        for token in _TOKENS.findall(value):
            depth += (token in ("(", "[")) - (token in (")", "]"))
            if token == "," and depth == 0:
                items.append("")
            else:
                items[-1] += token
        return [item.strip() for item in items if item.strip()]
    return [value] if isinstance(value, int | float) else value


def _no_repeats(items: tuple[Any, ...]) -> tuple[Any, ...]:
    return tuple(dict.fromkeys(items))


def _not_boolean(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("it must be a number")
    return value


Text = Annotated[str, Field(min_length=1)]
Number = Annotated[float, BeforeValidator(_not_boolean), Field(allow_inf_nan=False)]
Whole = Annotated[int, BeforeValidator(_not_boolean)]
Positive = Annotated[Number, Field(gt=0)]
Texts = Annotated[tuple[Text, ...], BeforeValidator(split_list), AfterValidator(_no_repeats)]
Numbers = Annotated[tuple[Number, ...], BeforeValidator(split_list), AfterValidator(_no_repeats)]
