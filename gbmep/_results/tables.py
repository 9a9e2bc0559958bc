"""A summary's parts, and their text, HTML and LaTeX forms."""

import html
import re
import textwrap
from dataclasses import dataclass
from itertools import zip_longest

import pandas as pd

WIDTH = 88


@dataclass(frozen=True, repr=False)
class Summary:
    """A printable summary. It renders as text, and as HTML in a notebook.

    Attributes:
        title: The heading.
        facts: Short labelled values.
        tables: Frames of text, by caption.
        notes: What a reader should know before using the numbers.
    """

    title: str
    facts: dict[str, str]
    tables: dict[str, pd.DataFrame]
    notes: list[str]

    def as_text(self) -> str:
        """Plain text, for a terminal."""
        cells = [f"{label + ':':<16}{value}" for label, value in self.facts.items()]
        short = [cell for cell in cells if len(cell) < WIDTH // 2]
        half = (len(short) + 1) // 2
        lines = [self.title, "=" * WIDTH, *(cell for cell in cells if cell not in short)]
        lines += [
            f"{a:<{WIDTH // 2}}{b}"
            for a, b in zip_longest(short[:half], short[half:], fillvalue="")
        ]
        for caption, table in self.tables.items():
            lines += ["-" * WIDTH, caption, table.to_string(col_space=9, index_names=False)]
        lines.append("=" * WIDTH)
        for number, note in enumerate(self.notes, start=1):
            lines += textwrap.wrap(f"[{number}] {note}", WIDTH, subsequent_indent="    ")
        return "\n".join(line.rstrip() for line in lines)

    def as_html(self) -> str:
        """An HTML fragment."""
        facts = "".join(
            f'<tr><th style="text-align:left">{html.escape(label)}</th>'
            f'<td style="text-align:left">{html.escape(value)}</td></tr>'
            for label, value in self.facts.items()
        )
        parts = [f"<h4>{html.escape(self.title)}</h4>", f"<table>{facts}</table>"]
        for caption, table in self.tables.items():
            parts += [
                f"<p><b>{html.escape(caption)}</b></p>",
                table.to_html(border=0, index_names=False),
            ]
        parts.append(f"<ol>{''.join(f'<li>{html.escape(note)}</li>' for note in self.notes)}</ol>")
        return f'<div class="gbmep-summary">{"".join(parts)}</div>'

    def as_latex(self) -> str:
        """A LaTeX fragment, which needs the booktabs package."""
        tables = {self.title: pd.Series(self.facts).to_frame(""), **self.tables}
        parts = []
        for caption, table in tables.items():
            escaped = table.rename_axis(None).map(_latex).rename(index=_latex, columns=_latex)
            parts += [rf"\paragraph{{{_latex(caption)}}}", escaped.to_latex(escape=False)]
        return "\n\n".join([*parts, *map(_latex, self.notes)])

    def __repr__(self) -> str:
        return self.as_text()

    def _repr_html_(self) -> str:
        return self.as_html()


def number(value: float) -> str:
    """Four significant figures, or a dash for a value that is missing."""
    if pd.isna(value):
        return "-"
    return f"{value:,.0f}" if 1e4 <= abs(value) < 1e7 else f"{value:.4g}"


def _latex(text: object) -> str:
    words = {"~": r"\textasciitilde{}", "^": r"\textasciicircum{}", "\\": r"\textbackslash{}"}
    return re.sub(r"[&%$#_{}~^\\]", lambda found: words.get(found[0], "\\" + found[0]), str(text))
