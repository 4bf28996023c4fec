"""The atom styles of LAMMPS, and how to tell which one a data file has."""

import re

from .._formats.text_file import number, quoted
from ._lammps_layout import BONDED, Layout

COLUMNS = {
    "atomic": ("id", "type", "x", "y", "z"),
    "charge": ("id", "type", "q", "x", "y", "z"),
    "bond": ("id", "molecule", "type", "x", "y", "z"),
    "angle": ("id", "molecule", "type", "x", "y", "z"),
    "molecular": ("id", "molecule", "type", "x", "y", "z"),
    "full": ("id", "molecule", "type", "q", "x", "y", "z"),
    "sphere": ("id", "type", "diameter", "density", "x", "y", "z"),
}
IMAGES = ("ix", "iy", "iz")

#: "bond" and "angle" are left out, since they read the same as "molecular".
_DISTINCT = ("atomic", "charge", "molecular", "full", "sphere")
_OTHERS = re.compile(
    "amoeba|apip|body|bpm|dielectric|dipole|[emt]?dpd|electron|ellipsoid|hybrid|line|meso(nt)?|"
    "oxdna|peri|rheo|smd|sph|spin|template|tri|wavepacket"
)
_CHOICES = f"The supported styles are {', '.join(COLUMNS)}."


def _first_word(comment: str) -> str:
    return re.split(r"[^a-z_-]", comment.lower(), maxsplit=1)[0]


def foreign_style(comment: str) -> str | None:
    """The complaint, if the comment of the Atoms heading names a style that is not supported."""
    if _OTHERS.fullmatch(word := _first_word(comment)):
        return f"the Atoms section has the style {word!r}, which is not supported. {_CHOICES}"
    return None


def stated_style(layout: Layout) -> str | None:
    """The style in the comment of the Atoms heading, which may be any other remark too."""
    section = layout.sections.get("Atoms")
    word = _first_word(section.comment) if section else ""
    return word if word in COLUMNS else None


def inferred_style(layout: Layout, labels: dict[str, str]) -> str:
    """The only style that fits the file's rows. Raises if none does, or several."""
    section = layout.sections.get("Atoms")
    if section is None or not len(section.rows):
        return "atomic"
    rows = section.rows
    width = len(rows.texts[0].split())
    by_width = [style for style in _DISTINCT if width - len(COLUMNS[style]) in (0, len(IMAGES))]
    styles = [style for style in by_width if _suits_other_sections(style, layout)]
    types = layout.count("atom types")
    # One row settles most files. The rest are read only while two styles remain.
    for row in range(len(rows)):
        if row and len(styles) < 2:
            break
        words = rows.texts[row].split()
        if row and len(words) != width:
            rows.numbers(row, width, "a row of Atoms")
        styles = [style for style in styles if _suits_row(style, words, types, labels)]
        if not styles:
            rows.fail(
                row,
                "the style of the Atoms section is not supported, or this row is faulty: with "
                f"{width} columns and {types} atom types, no style fits {quoted(rows.texts[row])}. "
                f"{_CHOICES} If it is one of these, pass atom_style.",
            )
    if len(styles) > 1:
        options = " or ".join(f"{style!r} ({' '.join(COLUMNS[style])})" for style in styles)
        layout.fail(
            section.line,
            f"the Atoms section could have the style {options}. Pass atom_style, or write it "
            f"after the heading, as in 'Atoms # {styles[0]}'.",
        )
    return styles[0]


def _suits_other_sections(style: str, layout: Layout) -> bool:
    if "molecule" not in COLUMNS[style] and any(layout.count(f"{k} types") for k in BONDED):
        return False
    if style == "sphere" and "Masses" in layout.sections:
        return False
    velocities = layout.sections.get("Velocities")
    spinning = velocities is not None and len(velocities.rows.texts[0].split()) == 7
    return style == "sphere" or not spinning


def _suits_row(style: str, words: list[str], types: int, labels: dict[str, str]) -> bool:
    """Whether a row of Atoms can have this style.

    Spelling counts too: LAMMPS takes 1.0 as a charge, but not as a type or an image flag.
    """
    row = dict(zip((*COLUMNS[style], *IMAGES), words, strict=False))
    row["type"] = labels.get(row["type"], row["type"])
    integers = (row.get(name, "0") for name in ("type", "molecule", *IMAGES))
    if not all(re.fullmatch(r"[+-]?[0-9]{1,18}", word) for word in integers):
        return False
    if style == "sphere" and not (
        (number(row["diameter"]) or 0) >= 0 and (number(row["density"]) or 0) > 0
    ):
        return False
    return 1 <= int(row["type"]) <= types and int(row.get("molecule", 0)) >= 0
