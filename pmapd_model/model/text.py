"""The text of an expression: free to record, and written out only when someone reads it."""

from collections.abc import Callable
from typing import Any

Text = str | float | tuple[Any, ...] | Callable[[], str]
"""A name, a number, a call that gives the text, or a template followed by its operands' texts."""

ADD, SUBTRACT, NEGATE = "{} + {}", "{} - {}", "-{}"
MULTIPLY, DIVIDE, MATMUL = "{} * {}", "{} / {}", "{} @ {}"
INDEX, TRANSPOSE = "{}[{}]", "{}.T"

# How tightly an operator binds, then how tightly each operand must to go without brackets.
_BINDING = {
    ADD: (1, 1, 1),
    SUBTRACT: (1, 1, 2),
    MULTIPLY: (2, 2, 2),
    DIVIDE: (2, 2, 3),
    MATMUL: (2, 2, 3),
    NEGATE: (2, 2),
    INDEX: (3, 3, 0),
    TRANSPOSE: (3, 3),
}
# Enough to recognise an expression by, within one line of a message.
LONGEST = 100
DEEPEST = 7


def render(text: Text) -> str:
    """The text, with its middle and its deepest operands left out if it is long."""
    full = _render(text, 0, DEEPEST)
    half = LONGEST // 2 - 3
    return full if len(full) <= LONGEST else f"{full[:half]} ... {full[-half:]}"


def _render(text: Text, needed: int, depth: int) -> str:
    if isinstance(text, str):
        return text
    if isinstance(text, int | float):
        return f"{text:g}"
    if not isinstance(text, tuple):
        return text()
    if depth == 0:
        return "..."
    template, *operands = text
    if template == INDEX:
        operands[1] = _key_text(operands[1])
    binding, *wanted = _BINDING.get(template, (4, *[0] * len(operands)))
    written = template.format(*map(_render, operands, wanted, [depth - 1] * len(operands)))
    return f"({written})" if binding < needed else written


def pruned(text: Text, depth: int = DEEPEST) -> Text:
    """As much of the text as is ever shown, as plain data. A sum built in a loop nests deeply."""
    if not isinstance(text, tuple):
        return text() if callable(text) else text
    if depth == 0:
        return "..."
    if text[0] == INDEX:
        return INDEX, pruned(text[1], depth - 1), _key_text(text[2])
    return text[0], *(pruned(operand, depth - 1) for operand in text[1:])


def _key_text(key: Any) -> str:
    if isinstance(key, tuple):
        return ", ".join(map(_key_text, key))
    if isinstance(key, slice):
        ends = ":".join("" if end is None else str(end) for end in (key.start, key.stop))
        return ends if key.step is None else f"{ends}:{key.step}"
    if key is Ellipsis or isinstance(key, str):
        return "..." if key is Ellipsis else key
    return "<indices>" if hasattr(key, "__len__") else str(key)


def data_text(shape: tuple[int, ...]) -> str:
    """What stands for an array, whose name in the user's code is not known."""
    return f"<{'x'.join(map(str, shape))}>"


def listed(texts: list[Text]) -> Text:
    """The texts between commas, or the first and last of many."""
    shown = texts if len(texts) <= 3 else [texts[0], "...", texts[-1]]
    return (", ".join(["{}"] * len(shown)), *shown)
