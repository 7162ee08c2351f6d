"""`table.csv` and `table.tex`."""

import csv
import io
import unicodedata
from collections.abc import Sequence
from typing import Any

from labrador.catalogue.columns import LISTED, SHOWN, UNITS, quoted
from labrador.catalogue.event import Event

_FORMULA_STARTS = "=", "+", "-", "@", "\t", "\r"
_IN_LATEX = {
    **{character: f"\\{character}" for character in "#$%&_{}"},
    **{"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"},
    **{"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", '"': r'\texttt{"}'},
    # Braces keep these from a ligature, and from being read as an argument of the row before.
    **{character: f"{{{character}}}" for character in "[]*-`'"},
}


def present(names: Sequence[str], events: Sequence[Event]) -> list[str]:
    """Those that any event has."""
    return [name for name in names if any(name in event.intervals for event in events)]


def _as_text(value: Any) -> Any:
    """A spreadsheet would run a cell that starts as a formula does, even within quotes."""
    is_formula = isinstance(value, str) and value.lstrip(" ").startswith(_FORMULA_STARTS)
    return f"'{value}" if is_formula else value


def csv_table(events: Sequence[Event]) -> str:
    """`X_lower` and `X_upper` are the interval's ends. Text is quoted, and numbers are not."""
    facts, names = next((e.facts for e in events if e.facts), {}), present(LISTED, events)
    ends = "", "_lower", "_upper", *["_truth"] * any(event.truth for event in events)
    headings = ["name", "status", "in_population", "reason", *facts]
    headings += [*(name + end for name in names for end in ends), "warnings"]
    writer = csv.DictWriter(text := io.StringIO(), headings, quoting=csv.QUOTE_NONNUMERIC)
    writer.writeheader()
    for event in events:
        row = event.facts | {"name": event.name, "status": event.status}
        row |= {"in_population": not event.left_out}
        row |= {"reason": event.left_out, "warnings": "; ".join(event.messages)}
        for name, (lower, median, upper) in event.intervals.items():
            row |= {name: median, f"{name}_lower": lower, f"{name}_upper": upper}
        row |= {f"{name}_truth": event.truth[name] for name in names if name in event.truth}
        writer.writerow({key: _as_text(value) for key, value in row.items()})
    return text.getvalue()


def _latex_character(character: str) -> str:
    """pdfLaTeX stops at a character that it has no glyph for, so most are spelled as numbers."""
    letter = unicodedata.normalize("NFD", character)[0]  # Without its accent.
    if character.isascii():
        return _IN_LATEX.get(character, character if character.isprintable() else " ")
    if character in "ßæÆøØ" or (letter.isascii() and character <= "ÿ"):
        return character
    return f"{{[}}U+{ord(character):04X}{{]}}"


def _latex_text(text: str) -> str:
    return "".join(map(_latex_character, unicodedata.normalize("NFC", text)))


def _latex_interval(interval: list[float] | None) -> str:
    if interval is None:
        return "--"
    median, up, down = quoted(*interval)
    return f"${median}^{{{up}}}_{{{down}}}$" if up else f"${median}$"


def latex_table(events: Sequence[Event], cosmology: str) -> str:
    """One `tabular`, which needs no package. Its last rows say why any event is not to be used."""
    names = present([*SHOWN], events)
    width, units = len(names) + 2, [SHOWN[name].unit for name in names]
    head = [
        ["Event", *(f"${SHOWN[name].latex}$" for name in names), "SNR"],
        ["", *(f"$({UNITS[unit]})$" if unit else "" for unit in units), ""],
    ]
    body: list[list[str]] = []
    notes: list[list[str]] = []
    for event in events:
        name = _latex_text(event.name)
        if event.status != "good":
            mark = f"$^{{{len(notes) + 1}}}$"
            name += mark
            words = _latex_text(f"{event.status.capitalize()}: {event.left_out}")
            notes.append([rf"\multicolumn{{{width}}}{{p{{\linewidth}}}}{{{mark}{words}}}"])
        snr = f"${event.facts['network_snr']:.1f}$" if event.facts else "--"
        body.append([name, *(_latex_interval(event.intervals.get(key)) for key in names), snr])
    lines = [
        f"% Medians and 90% intervals. Masses are in the source frame, under {cosmology}.",
        r"{\renewcommand{\arraystretch}{1.3}%",
        rf"\begin{{tabular}}{{l*{{{width - 1}}}{{c}}}}",
    ]
    for rows in (head, body, notes):
        lines += [r"\hline", *(" & ".join(row) + r" \\" for row in rows)]
    return "\n".join([*lines, r"\end{tabular}}", ""])
