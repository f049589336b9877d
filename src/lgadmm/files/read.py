"""One reader for every table, whatever its format."""

import contextlib
import dataclasses
import re
from collections.abc import Iterator
from pathlib import Path

from .choice import Search, choose_part, choose_variable
from .formats import json_text, registry, text
from .formats.loading import load
from .formats.plain import read_plain
from .meaning import variables
from .meaning.constraints import Column, to_constraints
from .meaning.groups import to_groups
from .meaning.panel import to_panel
from .sheets import RANGE, Area, Part, Sheet, Variable, crop
from .table import Dialect, Table, Wanted


def locate(source: str) -> tuple[Path, str | None, str | None]:
    """The file, and the sheet and range that FILE:SHEET, FILE:RANGE or FILE:SHEET!RANGE chooses."""
    if Path(source).exists():
        return Path(source), None, None
    match = re.fullmatch(rf"(.+)[:!]({RANGE})", source)
    source, cells = (match[1], match[2]) if match else (source, None)
    file, _, sheet = source.rpartition(":")
    if Path(file).suffix.lower() in registry.WITH_PARTS:
        return Path(file), re.sub(r"^'(.*)'$", r"\1", sheet), cells
    return Path(source), None, cells


@contextlib.contextmanager
def naming(source: str, notes: list[str]) -> Iterator[list[str]]:
    """Puts the file's name before errors, and before the notes in the list that it yields."""
    name, own = "standard input" if source == "-" else source, list[str]()
    try:
        yield own
    except ValueError as error:
        raise ValueError(f"{name}: {error}") from error
    notes += [f"{name}: {note}" for note in own]


def read_table(
    source: str,
    notes: list[str],
    wanted: Wanted,
    encoding: str | None = None,
    sheet: str | None = None,
    cells: str | None = None,
) -> Table:
    """Read a file, or standard input for "-". `notes` receives what had to be guessed or left out."""
    path, own_sheet, own_cells = locate(source)
    sheet, cells = own_sheet or sheet, own_cells or cells
    with naming(source, notes) as notes:
        area, dialect = Area.parse(cells) if cells else None, Dialect()
        parts = _open(path, sheet, encoding, dialect, notes, wanted.data)
        if isinstance(parts, str):
            is_whole_matrix = not (sheet or area or wanted.data or wanted.columns)
            table = read_plain(parts, dataclasses.replace(dialect)) if is_whole_matrix else None
            if table and wanted.order in (None, len(table.values)):
                return table
            parts = [Sheet(None, text.read_rows(parts, dialect, notes))]

        sheets = [part for part in parts if isinstance(part, Sheet)]
        if sheet is not None or len(sheets) < len(parts) or not parts:
            part = choose_variable(parts, wanted, notes) if sheet is None else choose_part(parts, sheet)
            if isinstance(part, Variable):
                if area or wanted.columns:
                    raise ValueError("an array has no range or columns to choose")
                others = [other for other in parts if isinstance(other, Variable)]
                return variables.to_table(part, others, dialect, wanted, notes)
            sheets = [part]
        filled = [each for each in sheets if each.rows and (len(sheets) == 1 or not each.hidden)]
        if wanted.panel and filled and (panel := to_panel(filled[0], area, dataclasses.replace(dialect))):
            if len(filled) > 1:
                notes.append(f"read only the sheet {filled[0].name!r}; pass --sheet for another")
            return panel
        try:
            return Search(dialect, wanted).table(sheets, area, notes)
        except ValueError:  # one matrix under its key is a panel only if it opens in no other way
            if (
                wanted.panel
                and len(filled) == 1
                and (panel := to_panel(filled[0], area, dialect, of_one=True))
            ):
                return panel
            raise


def read_groups(source: str, encoding: str | None, order: int) -> tuple[list[str], list[str] | None] | None:
    """Each variable's group, and the variables' labels if given. None if the file is no such list."""
    path, sheet, cells = locate(source)
    with naming(source, []):
        parts = _open(path, sheet, encoding, dialect := Dialect(), [])
        if isinstance(parts, str):
            parts = [Sheet(None, text.read_rows(parts, dialect, []))]
        parts = [choose_part(parts, sheet)] if sheet else parts
        area = Area.parse(cells) if cells else None
        for part in parts:
            if isinstance(part, Variable):
                are_words = part.values.shape == (order,) and part.values.dtype.kind in "UO"
                return (list(map(str, part.values)), part.rows) if are_words and len(parts) == 1 else None
            if groups := to_groups(crop(part.rows, area) if area else part.rows, order):
                _check_faults(part, area)
                return groups
        return None


def read_constraints(source: str, encoding: str | None, notes: list[str]) -> tuple[list[str], list[Column]]:
    """The variables' labels, and the constraints. A workbook with several sheets must name one."""
    path, sheet, cells = locate(source)
    with naming(source, notes) as notes:
        parts = _open(path, sheet, encoding, dialect := Dialect(), notes)
        if isinstance(parts, str):
            parts = [Sheet(None, text.read_rows(parts, dialect, notes))]
        parts = [choose_part(parts, sheet)] if sheet else parts
        if len(parts) != 1 or not isinstance(table := parts[0], Sheet):
            raise ValueError("constraints are one table of cells; choose a sheet with FILE:SHEET")
        area = Area.parse(cells) if cells else None
        _check_faults(table, area)
        return to_constraints(crop(table.rows, area) if area else table.rows, dialect)


def _check_faults(sheet: Sheet, area: Area | None) -> None:
    for place, fault in sheet.faults:
        if area is None or area.meets(place):
            raise ValueError(fault)


def _open(
    path: Path,
    sheet: str | None,
    encoding: str | None,
    dialect: Dialect,
    notes: list[str],
    as_observations: bool = False,
) -> list[Part] | str:
    """The file's sheets or variables; or its text, if that is still to be split into cells."""
    data, suffix = load(path)
    if kind := registry.recognise(data, suffix):
        dialect.suffix = kind
        return registry.read_parts(data, kind, sheet, encoding, notes)
    dialect.suffix = "" if suffix in registry.NOT_TEXT else suffix
    try:
        content = text.decode(data, encoding, dialect, notes)
    except text.NotText:
        registry.refuse_by_suffix(suffix)
        raise
    if json_text.START.match(content):
        with registry.reading(".json"):
            return json_text.read(content, as_observations, notes)
    return text.find_layout(content, dialect)
