"""A report: one self-contained HTML page, with each table as CSV and each plot as PNG beside it."""

import base64
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from html import escape
from importlib.resources import files
from pathlib import Path
from typing import Any

import matplotlib as mpl
import pandas as pd
from matplotlib.figure import Figure

from tec.errors import InputError
from tec.locations import local_path

PALETTE = ("#6b7280", "#e69f00", "#009e73", "#0072b2", "#cc79a7", "#d55e00", "#56b4e9")

_STYLE: Any = {
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.titlesize": 11,
    "axes.prop_cycle": mpl.cycler(color=PALETTE),  # type: ignore[attr-defined]
    "grid.alpha": 0.3,
    "legend.frameon": False,
    "text.parse_math": False,  # Labels can hold users' text, in which $ must not start math.
}


class Report:
    """Collects headings, text, tables and plots. Call `write` at the end to save the page.

    Args:
        folder: Where the files go. The folder is created if it is missing.
        title: The title of the page.

    Raises:
        InputError: The folder cannot be written to.
    """

    def __init__(self, folder: Path | str, title: str) -> None:
        self.folder = local_path(folder)
        self._title = title
        self._body: list[str] = []
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
            (self.folder / "index.html").touch()
        except OSError as error:
            raise InputError(f"A report cannot be written to {folder}: {error.strerror}.") from None

    def heading(self, text: str) -> None:
        """Add a section heading."""
        self._body.append(f"<h2>{escape(text)}</h2>")

    def text(self, text: str, *, warning: bool = False) -> None:
        """Add a paragraph, which is highlighted if `warning` is set."""
        self._body.append(f"<p{' class=warning' if warning else ''}>{escape(text)}</p>")

    def verdict(self, headline: str, parts: Mapping[str, Sequence[str]], *, tone: str) -> None:
        """Add a box with a headline, and sentences under labels.

        The tones "gain" and "loss" colour the box, and any other leaves it grey.
        """
        rows = "".join(
            f"<dt>{escape(label)}</dt>" + "".join(f"<dd>{escape(line)}</dd>" for line in lines)
            for label, lines in parts.items()
        )
        self._body.append(
            f'<section class=verdict data-tone="{escape(tone)}">'
            f"<h2>{escape(headline)}</h2><dl>{rows}</dl></section>"
        )

    @contextmanager
    def side_by_side(self) -> Iterator[None]:
        """Put the plots of the block beside each other, where the screen is wide enough."""
        self._body.append("<div class=beside>")
        yield
        self._body.append("</div>")

    @contextmanager
    def fold(self, label: str) -> Iterator[None]:
        """Hide what the block adds until the reader clicks on `label`."""
        self._body.append(f"<details><summary>{escape(label)}</summary>")
        yield
        self._body.append("</details>")

    def table(
        self,
        name: str,
        caption: str,
        data: pd.DataFrame,
        *,
        shown: pd.DataFrame | None = None,
        formats: Mapping[str, str] | None = None,
    ) -> None:
        """Add a table to the page, and save its data as CSV.

        Args:
            name: The name of the CSV file, without its extension.
            caption: The text under the table.
            data: The table to save in full.
            shown: A table to put on the page instead of `data`.
            formats: Format strings for the page, such as `"{:.1%}"`, by column.
        """
        self._save_csv(name, data)
        table = (data if shown is None else shown).reset_index()
        formatters: Any = {column: form.format for column, form in (formats or {}).items()}
        cells = table.to_html(
            index=False, border=0, na_rep="–", formatters=formatters, float_format="{:.4g}".format
        )
        self._add_figure(f"<div class=scroll>{cells}</div>", caption, name, "csv")

    @contextmanager
    def plot(
        self, name: str, caption: str, data: pd.DataFrame, *, size: tuple[float, float] = (8, 4)
    ) -> Iterator[Figure]:
        """Yield a figure to draw on. When the block ends, add the figure to the page.

        Args:
            name: The name of the PNG and CSV files, without their extensions.
            caption: The text under the plot.
            data: The numbers behind the plot, which are saved as CSV.
            size: The width and height in inches.
        """
        path = self.folder / f"{name}.png"
        with mpl.rc_context(_STYLE), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing")
            figure = Figure(figsize=size, layout="constrained")
            yield figure
            figure.savefig(path, dpi=130)
        self._save_csv(name, data)
        source = "data:image/png;base64," + base64.b64encode(path.read_bytes()).decode()
        # A wide plot scrolls on a phone, as its labels would otherwise be too small to read.
        image = f'<img src="{source}" alt="{escape(caption)}" style="min-width:{size[0] * 3.5}rem">'
        self._add_figure(f"<div class=scroll>{image}</div>", caption, name, "png", "csv")

    def write(self) -> Path:
        """Save the page as `index.html`, and return its path."""
        page = (files("lab") / "report.html").read_text("utf-8")
        before, after = page.split("{body}")
        path = self.folder / "index.html"
        head = before.replace("{title}", escape(self._title))
        path.write_text(head + "\n".join(self._body) + after, "utf-8")
        return path

    def _add_figure(self, content: str, caption: str, name: str, *kinds: str) -> None:
        links = " ".join(f'<a href="{name}.{kind}">{kind.upper()}</a>' for kind in kinds)
        self._body.append(
            f"<figure>{content}<figcaption>{escape(caption)} {links}</figcaption></figure>"
        )

    def _save_csv(self, name: str, data: pd.DataFrame) -> None:
        inert: Callable[[Any], Any] = _not_a_formula
        table = data.reset_index().map(inert).rename(columns=inert)
        table.to_csv(self.folder / f"{name}.csv", index=False)


def _not_a_formula(cell: object) -> object:
    """Put an apostrophe before text that a spreadsheet would otherwise run as a formula."""
    is_risky = isinstance(cell, str) and cell.startswith(("=", "+", "-", "@", "\t", "\r"))
    return f"'{cell}" if is_risky else cell
