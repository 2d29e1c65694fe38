"""Tables that print as aligned text, and render as HTML with every cell escaped."""

import html
from collections.abc import Collection, Sequence
from dataclasses import dataclass

_GAP = "  "


@dataclass(frozen=True)
class Table:
    """Rows of text under an optional header, between a title and notes."""

    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    title: str = ""
    notes: Sequence[str] = ()
    numeric: Collection[int] = ()
    """The columns that are aligned to the right."""

    def __str__(self) -> str:
        rows = [self.header, *self.rows] if self.header else self.rows
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        lines = [
            _GAP.join(
                cell.rjust(width) if column in self.numeric else cell.ljust(width)
                for column, (cell, width) in enumerate(zip(row, widths, strict=True))
            ).rstrip()
            for row in rows
        ]
        return "\n".join([*([self.title] if self.title else []), *lines, *self.notes])

    def html(self) -> str:
        """The same, for a notebook."""
        caption = f"<caption>{html.escape(self.title)}</caption>" if self.title else ""
        head = f"<thead>{self._row(self.header, 'th')}</thead>" if self.header else ""
        body = "".join(self._row(row, "td") for row in self.rows)
        notes = "<br>".join(map(html.escape, self.notes))
        table = f"<table>{caption}{head}<tbody>{body}</tbody></table>"
        # Without this class, a notebook reads two dollar signs in a name as a formula.
        return f'<div class="tex2jax_ignore">{table}{f"<p>{notes}</p>" if notes else ""}</div>'

    def _row(self, cells: Sequence[str], tag: str) -> str:
        sides = ("right" if column in self.numeric else "left" for column in range(len(cells)))
        inner = "".join(
            f'<{tag} style="text-align: {side}">{html.escape(cell)}</{tag}>'
            for cell, side in zip(cells, sides, strict=True)
        )
        return f"<tr>{inner}</tr>"


def shortened(text: str, width: int) -> str:
    """The text on one line, cut in the middle if it is longer than `width`."""
    text = " ".join(text.split())
    if len(text) <= width:
        return text
    tail = (width - 3) // 3
    return f"{text[: width - 3 - tail]}...{text[len(text) - tail :]}"
