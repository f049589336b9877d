"""A matrix that is written in any way, and then damaged in one place, is read exactly or refused.

A file starts as a grid of texts, which is damaged, dressed in titles and notes, and saved. Damage may leave
another sound file, as when a triangle loses its last row. `sound_readings` says so from the bare grid, where
every cell must have its place. The reader may give one of those readings or the matrix itself; or a part of
the matrix, if a warning names the rest and the damage was not to a label.
"""

import csv
import gzip
import io
import itertools
import json
import re
from collections import Counter
from random import Random
from types import SimpleNamespace

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from lgadmm.files.table import Dialect, Table
from lgadmm.files.write import render

from ..helpers import broken_matrix
from .test_files import workbook

NUMBER = re.compile(r"-?(\d+\.?\d*|\.\d+)")
WORDS = ["Equity US", "Zürich", "NA", "gold", "10y", "S&P 500", "oil, crude", "x"]
FRAMES = "JSON split", "JSON columns", "Parquet", "rds"
SHEETS = ["text"] * 14 + ["xlsx", "Markdown"] * 2
SEEDS = 120  # for each damage


def some_way(rng, is_list):
    way = SimpleNamespace(
        format=rng.choice(SHEETS + [*FRAMES, "Stata", "Matrix Market"] * (not is_list)),
        n=rng.choice([2, 2, 3, 3, 3, 4, 4, 5, 6, 8]),
    )
    if way.format == "text" and rng.random() < 0.02:
        way.n = rng.choice([20, 50, 140])  # past the sample of a row, and large enough for the fast reader
    is_sheet = way.format in ("text", "xlsx")
    way.delimiter = rng.choice(",,;\t| ") if way.format == "text" else None
    way.decimal = rng.choice(".,") if way.delimiter in (";", "\t", " ") and way.n > 2 else "."
    way.blank = "NA" if way.delimiter == " " else rng.choice(["", "", "NA"])
    way.form = (
        "pairs" if is_list else rng.choice(["matrix"] * 4 + ["levels"] * (is_sheet and way.delimiter != " "))
    )
    way.top, way.left = rng.choice([(True, True)] * 3 + [(True, False), (False, True), (False, False)])
    way.part = rng.choice(["full"] * 3 + ["lower", "upper"] + ["short lower", "short upper"] * is_sheet)
    if way.format == "xlsx" and way.part == "short upper":
        way.part = "upper"
    if way.format in (*FRAMES, "Matrix Market"):
        way.form, way.top, way.left, way.part = "matrix", True, True, "full"
    if way.form == "levels":
        way.top, way.left, way.part = True, True, way.part.removeprefix("short ")
    way.has_diagonal = way.part == "full" or not (way.top and way.left) or way.n < 3 or rng.random() < 0.7
    way.corner = rng.choice([None, "name"] if way.delimiter == " " else ["", "", "name"])
    if way.format == "text" and way.part == "full" and rng.random() < 0.2:
        way.corner = None
    if way.format == "Stata":
        way.form, way.top, way.left, way.part, way.corner = "matrix", True, True, "short lower", ""
    way.has_diagonal |= way.format == "Stata" or way.corner is None
    way.is_named, way.is_merged = rng.random() < 0.6, way.format == "xlsx"  # of the levels
    kinds = [[f"v{i}" for i in range(way.n)], [f"Fund {i + 1}" for i in range(way.n)]]
    kinds += [rng.sample(WORDS, way.n)] * 2 if way.n <= len(WORDS) else []
    kinds += [[str(11 + i) for i in range(way.n)], [str(1 + i) for i in range(way.n)]][: 1 + is_sheet] * (
        way.n > 3
    )
    way.labels = kinds[0] if way.format == "Stata" else rng.choice(kinds)
    if way.form == "levels":
        outer, size = rng.choice([["stock", "bond"], ["18", "102"]]), (way.n + 1) // 2
        step = rng.choice([size, way.n])  # whether the inner labels repeat
        way.labels = [f"{outer[i // size]} | {way.labels[i % step]}" for i in range(way.n)]
    is_shuffled = way.top and way.left and "short" not in way.part and rng.random() < 0.4
    way.rows = rng.sample(range(way.n), way.n) if is_shuffled else list(range(way.n))
    way.order = way.n if way.n > 3 and rng.random() < 0.2 else None  # as for a file of bounds
    return way


def grid_of(C, way, rng):
    """The grid, and the places of its labels."""
    n, labels, one = way.n, way.labels, rng.choice(["1", "1.0"])
    texts = [
        [one if i == j else repr(value) for j, value in enumerate(row)] for i, row in enumerate(C.tolist())
    ]
    if way.format == "Matrix Market":
        entries = [[str(i + 1), str(j + 1), texts[i][j]] for i in range(n) for j in range(i + 1)]
        return [[str(n), str(n), str(len(entries))], *entries], []
    if way.form == "pairs":
        pairs = list(itertools.combinations_with_replacement(range(n), 2))
        pairs = rng.choice([pairs, [(i, j) for i, j in pairs if i < j], [*np.ndindex(n, n)]])
        grid = [["first", "second", "r"]] * way.top + [[labels[i], labels[j], texts[i][j]] for i, j in pairs]
        return grid, list(itertools.product(range(way.top, len(grid)), (0, 1)))
    for i, row in enumerate(texts):
        if way.part != "full":
            gap = slice(i + way.has_diagonal, n) if "lower" in way.part else slice(i + 1 - way.has_diagonal)
            row[gap] = [] if "short" in way.part else [way.blank] * len(row[gap])
    if way.form == "levels":
        across, down = (levels_of([labels[i] for i in side], way.is_merged) for side in (range(n), way.rows))
        names = ["kind", "place"] if way.is_named else ["", ""]
        grid = [[name, ""][:: -1 if way.is_merged else 1] for name in names]
        grid = [[*corner, *level] for corner, level in zip(grid, zip(*across, strict=True), strict=True)]
        grid += [names + [""] * n] * (way.is_named or way.is_merged)
        places = [*itertools.product((0, 1), range(2, n + 2)), *itertools.product(range(-n, 0), (0, 1))]
        return grid + [[*label, *texts[i]] for label, i in zip(down, way.rows, strict=True)], places
    corner = [way.corner] * (way.left and way.corner is not None)
    grid = [corner + labels] * way.top + [[labels[i]] * way.left + texts[i] for i in way.rows]
    return grid, [(0, j) for j in range(-n, 0)] * way.top + [(i, 0) for i in range(-n, 0)] * way.left


def levels_of(labels, is_merged):
    parts = [label.split(" | ") for label in labels]
    is_new = [not (is_merged and k and outer == parts[k - 1][0]) for k, (outer, _) in enumerate(parts)]
    return [[outer * new, inner] for (outer, inner), new in zip(parts, is_new, strict=True)]


OF_LABELS = "label mistyped", "label blanked", "label repeated"
OF_TABLES = "nothing", "row dropped", "row repeated", "column dropped", "word", "cell blanked", "cut short"
OF_CELLS = "cell dropped", "cell added", "delimiter lost"
OF_LINES = *OF_CELLS, "line end lost"
DAMAGES = *OF_TABLES, *OF_LABELS, *OF_LINES


def damaged(grid, places, damage, rng):
    grid = [list(row) for row in grid]
    i = rng.choice([0, len(grid) - 1, rng.randrange(len(grid)), rng.randrange(len(grid))])
    row, j = (
        grid[i],
        rng.choice([0, len(grid[i]) - 1, rng.randrange(len(grid[i])), rng.randrange(len(grid[i]))]),
    )
    if damage in OF_LABELS:
        (i, j), (k, m) = rng.sample(places, 2)
        label = grid[i][j]
        typo = rng.choice([label + "q", "q" + label[1:], label + "77", "US " + label.removesuffix(" US")])
        grid[i][j] = {"label mistyped": typo.strip(), "label blanked": "", "label repeated": grid[k][m]}[
            damage
        ]
    elif damage in ("row dropped", "row repeated"):
        grid[i : i + 1] = [row, list(row)] if damage == "row repeated" else []
    elif damage == "column dropped":
        grid = [each[:j] + each[j + 1 :] for each in grid]
    elif damage in ("word", "cell blanked"):
        row[j] = "oops" if damage == "word" else ""
    elif damage in ("cell dropped", "cell added"):
        row[j : j + 1] = rng.choice([[row[j], "0.777"], ["0.777", row[j]]]) if damage == "cell added" else []
    elif damage == "delimiter lost":
        row[max(j - 1, 0) : j + 1] = ["".join(row[max(j - 1, 0) : j + 1])]
    elif damage == "line end lost" and i:
        grid[i - 1 : i + 1] = [[*grid[i - 1][:-1], grid[i - 1][-1] + row[0], *row[1:]]]
    elif damage == "cut short" and i > 1:
        grid[i:] = [[*row[:j], row[j][: rng.randint(0, len(row[j]))].strip()]]
    return grid


def dressed(grid, way, damage, rng):
    """With what people put around a table. None of it could pass for a header."""
    has_both = (
        way.top and way.left and way.form == "matrix" and damage not in ("row dropped", "line end lost")
    )
    is_even = has_both and way.corner is not None and way.delimiter != " " and len(grid) > 1
    extra = rng.choice(
        ["gap below", "gap beside", "units", "returns", "SAS", "journal", "count", *[None] * 6]
    )
    if extra == "gap below" and has_both:
        grid = [grid[0], [], *grid[1:]]
    elif extra == "gap beside" and is_even and way.part in ("full", "lower", "upper") and damage in OF_LABELS:
        grid = [[row[0], "", *row[1:]] for row in grid]
    elif extra == "units" and is_even and not way.labels[0].isdigit():
        grid = [grid[0], ["", *(f"(u{j})" for j in range(way.n))], *grid[1:]]
    elif extra == "returns" and is_even and way.part == "full" and damage in ("nothing", *OF_LABELS):
        grid = [[*row, f"0.0{i}" if i else "Return"] for i, row in enumerate(grid)]
    elif extra == "SAS" and is_even and way.part == "full" and damage in ("nothing", *OF_LABELS, *OF_LINES):
        grid = [["_TYPE_", "_NAME_", *grid[0][1:]], *(["CORR", *row] for row in grid[1:])]
    elif (
        extra == "journal"
        and is_even
        and way.rows == sorted(way.rows)
        and damage in ("nothing", "word", *OF_CELLS)
    ):
        if (
            grid[0][1:] == way.labels == [row[0] for row in grid[1:] if row]
            and not way.labels[0].isdigit()
            and way.has_diagonal
            and way.part != "short upper"
        ):
            numbers = [str(i + 1) for i in range(way.n)]
            grid = [
                ["Variable", *numbers],
                *([f"{i}. {row[0]}", *row[1:]] for i, row in enumerate(grid[1:], 1)),
            ]
    elif extra == "count" and way.form == "matrix" and not way.top and way.part == "full" and way.n > 2:
        return [[str(way.n)], *grid]
    if rng.random() < 0.3 and len(grid) > 1:
        titles = [[["Correlations"]], [["Correlations"], []], [["Year", "2024"], []]]
        grid = rng.choice(titles[: 2 + (has_both and way.n > 2 and damage != "cut short")]) + grid
    if rng.random() < 0.3 and damage != "cut short":
        grid = grid + rng.choice([[["Preliminary"]], [[], ["Source:", "risk"]]][not way.has_diagonal :])
    return grid


def typed(cell):
    return float(cell) if NUMBER.fullmatch(cell) else cell or None


def saved(grid, way, rng):
    """None if the format cannot hold this grid."""
    if way.format == "xlsx":
        return workbook(data=[list(map(typed, row)) for row in grid])
    if way.format == "Matrix Market":
        return "\n".join(
            ["%%MatrixMarket matrix coordinate real symmetric", *map(" ".join, grid), ""]
        ).encode()
    if way.format == "Markdown":
        lines = [f"| {' | '.join(row)} |" * bool(row) for row in grid]
        return "\n".join([*lines[:1], "|---|---|", *lines[1:]]).encode()
    if way.format == "Stata":
        lines = [f"{row[0]:>9} | {'  '.join(row[1:])}" for row in grid if row]
        return "\n".join(["(obs=50)", "", *lines[:1], "----------+--------", *lines[1:]]).encode()
    if way.format in FRAMES:
        return frame_saved(grid[0][1:], [row[0] for row in grid[1:]], [row[1:] for row in grid[1:]], way)
    writer = csv.writer(
        out := io.StringIO(), delimiter=way.delimiter, lineterminator=rng.choice(["\n", "\r\n"])
    )
    writer.writerows([re.sub(r"\.(?! )", way.decimal, cell) for cell in row] for row in grid)
    content = out.getvalue().encode(rng.choice(["utf-8", "utf-8", "utf-8-sig", "utf-16", "cp1252"]))
    return gzip.compress(content) if rng.random() < 0.05 else content


def frame_saved(columns, index, rows, way):
    rows = [list(map(typed, row)) for row in rows]
    if way.format == "JSON split":
        return json.dumps({"columns": columns, "index": index, "data": rows}).encode()
    by_column = list(zip(*rows, strict=True))
    if way.format == "JSON columns":
        members = [
            ", ".join(map("{}: {}".format, map(json.dumps, index), map(json.dumps, c))) for c in by_column
        ]
        return ("{" + ", ".join(map("{}: {{{}}}".format, map(json.dumps, columns), members)) + "}").encode()
    if any(isinstance(cell, str) for row in rows for cell in row):
        return None
    if way.format == "rds":
        return render(Table(np.array(rows, float), index, Dialect(), columns=columns), ".rds")
    frame = pa.table([index, *(pa.array(column, pa.float64()) for column in by_column)], ["name", *columns])
    pq.write_table(frame, out := io.BytesIO())
    return out.getvalue()


def numbers_in(rows):
    """None unless each cell is a number or unknown."""
    if all(cell in ("", "NA") or NUMBER.fullmatch(cell) for row in rows for cell in row):
        return np.array([[np.nan if cell in ("", "NA") else float(cell) for cell in row] for row in rows])
    return None


def are_labels(cells):
    """None is empty, repeated, or an entry of the matrix; but numbers that ascend may be tenors."""
    is_entry = any(re.fullmatch(r"-?0\.\d+", cell) for cell in cells)
    numbers = [float(cell) for cell in cells if NUMBER.fullmatch(cell)]
    are_tenors = len(numbers) == len(cells) > 1 and numbers == sorted(numbers) and numbers[0] > 0
    return "" not in cells and len(set(cells)) == len(cells) and (are_tenors or not is_entry)


def rectangles(rows, width):
    """The rows if all are that wide, or the triangle that they form."""
    lengths = list(map(len, rows))
    if min(lengths) >= width and not any(cell for row in rows for cell in row[width:]):
        yield [row[:width] for row in rows]
    elif set(lengths) == {width - 1} and width == len(rows):  # the last column is empty, and left out
        yield [[*row, ""] for row in rows]
    elif lengths in (list(range(1, len(rows) + 1)), list(range(len(rows)))) and len(rows) <= width:
        yield [row + [""] * (width - len(row)) for row in rows]
    elif lengths in (list(range(width, 0, -1)), list(range(width))[::-1]):
        yield [[""] * (width - len(row)) + row for row in rows]


def as_matrix(across, down, rows):
    """Its labels, its values, and the columns that have no row, which a warning must name."""
    own = [label for label in across if label in down] if across and down else across
    if not rows or not all(are_labels(side) for side in (own, down) if side is not None):
        return
    for cells in rectangles(rows, len(across or rows)):
        spare = [label for label in across if label and label not in down] if across and down else []
        if across and down and set(down) <= set(across):
            cells = [[row[across.index(label)] for label in down] for row in cells]
        elif across and down:
            continue
        if (values := numbers_in(cells)) is not None and values.shape == (len(rows), len(rows)):
            yield down or across, values, spare


def as_list(rows):
    pairs = {}
    mentions = Counter(cell for row in rows for cell in row[:2])
    for row in rows:
        if (
            len(row) == 2 and min(mentions[cell] for cell in row) > 1
        ):  # a pair of known variables, with no value
            continue
        is_sound = (
            len(row) == 3
            and all(are_labels([cell]) for cell in row[:2])
            and numbers_in([row[2:]]) is not None
        )
        if not is_sound:
            return
        if row[2] not in ("", "NA") and pairs.setdefault(frozenset(row[:2]), float(row[2])) != float(row[2]):
            return
    labels = sorted({cell for row in rows for cell in row[:2]})
    yield labels, np.array([[pairs.get(frozenset((a, b)), np.nan) for a in labels] for b in labels]), []


def with_outer_levels(labels):
    outers = itertools.accumulate((outer for outer, _ in labels), lambda before, own: own or before)
    return [
        f"{outer} | {inner}" if outer and inner else ""
        for outer, (_, inner) in zip(outers, labels, strict=True)
    ]


def sound_readings(grid, way):
    if way.delimiter == " " or way.format == "Stata":
        grid = [[cell for cell in row if cell] for row in grid]
    grid = [row for row in grid if any(row)]
    if way.format == "xlsx":  # where a row has no length of its own
        width = max((j + 1 for row in grid for j, cell in enumerate(row) if cell), default=0)
        grid = [(row + [""] * width)[:width] for row in grid]
    if not grid:
        return
    if len(grid) == 1:
        grid = [[cell for cell in grid[0] if cell]]
    if way.format == "Matrix Market":
        if set(map(len, grid)) == {3} and grid[0] == [str(way.n)] * 2 + [str(len(grid) - 1)]:
            yield from ((None, values, []) for _, values, _ in as_list(grid[1:]))
        return
    head, body = grid[0], grid[1:]
    if head[0] or not way.top:
        yield from as_matrix(None, None, grid)
    yield from as_matrix(head, None, body)
    yield from as_matrix(None, [row[0] for row in grid], [row[1:] for row in grid])
    for across in [head[1:], head[1 : len(head) - (not head[-1])], head][
        : 2 + (len(head) <= len(body) or way.corner is None)
    ]:
        yield from as_matrix(across, [row[0] for row in body], [row[1:] for row in body])
    used = sorted({j for row in grid for j, cell in enumerate(row) if cell})
    if gaps := sorted(set(range(used[-1])) - set(used)):
        yield from sound_readings([[row[j] for j in used if j < len(row)] for row in grid], way)
        if gaps[0] >= len(head):  # what lies beyond is beside the table
            yield from sound_readings([row[: gaps[0]] for row in grid], way)
    if way.form == "pairs" or len(grid) == 1:
        yield from as_list(grid)
        yield from as_list(body) if not NUMBER.fullmatch(head[-1]) else ()
    if way.form == "levels" and len(grid) > 2 and len(head) == len(grid[1]) and min(map(len, grid)) > 1:
        body = grid[2 + (way.is_named and not any(grid[2][2:])) :]
        across = with_outer_levels(list(zip(head[2:], grid[1][2:], strict=True)))
        yield from as_matrix(across, with_outer_levels([row[:2] for row in body]), [row[2:] for row in body])
    for k, row in enumerate(grid):
        words = [cell for cell in row if cell]
        is_alone = len(words) == 1 or (way.form == "levels" and k > 1 and not any(row[2:]))
        is_label = k == 0 and any(other[0] in words for other in body)
        if is_alone and not is_label and (way.form != "matrix" or not NUMBER.fullmatch(words[0])):
            yield from sound_readings(grid[:k] + grid[k + 1 :], way)  # a title or a note


def agrees(table, notes, labels, values, spare):
    if not all(any(repr(label) in note.replace("0,", "0.") for note in notes) for label in spare):
        return False
    if labels is None or table.labels is None:
        return labels == table.labels and np.array_equal(table.values, values, equal_nan=True)
    ours, theirs = ([label.removesuffix(".0") for label in side] for side in (labels, table.labels))
    if sorted(ours) != sorted(theirs):
        return False
    order = list(map(ours.index, theirs))
    return np.array_equal(table.values, values[np.ix_(order, order)], equal_nan=True)


def in_part(kept, labels, values):
    """The matrix of some variables, if a warning names all the others; or under one level of their labels."""
    for names in labels or [], *([label.split(" | ")[k] for label in labels or []] for k in (0, -1)):
        if set(kept) <= set(names):
            places = list(map(names.index, kept))
            yield kept, values[np.ix_(places, places)], [name for name in names if name not in kept]


def case(seed, damage, is_list):
    """The way, the damage, the file's content or None, and the readings that are right."""
    way = some_way(rng := Random(f"{seed} {damage}"), is_list)
    C = broken_matrix(way.n, seed).round(rng.choice([1, 3, 3])) * 0.9 + 0.01
    C = np.where(np.eye(way.n), 1, C.round(4))
    grid, places = grid_of(C, way, rng)
    labels = way.labels if (way.top or way.left or way.form == "pairs") and len(places) else None
    right = [
        next(each for each in sound_readings(grid, way) if sorted(each[0] or []) == sorted(labels or []))
    ]
    order = list(map(way.labels.index, right[0][0])) if labels else range(way.n)
    assert not (abs(right[0][1] - C[np.ix_(order, order)]) > 0).any()
    if (damage in OF_LABELS and not places) or (damage in OF_LINES and way.format in FRAMES):
        return way, damage, None, right
    is_cut_as_bytes = damage == "cut short" and way.format in ("xlsx", *FRAMES)
    if not is_cut_as_bytes:
        rows, grid = sum(map(any, grid)), damaged(grid, places, damage, rng)
        if damage == "label blanked" and sum(map(any, grid)) < rows:  # it was all that a triangle's tip held
            damage = "row dropped"
        if way.format in FRAMES and [row[0] == way.corner for row in grid[:2]] != [
            True,
            False,
        ]:  # as no frame is
            return way, damage, None, right
        if way.format == "text" and all(sum(map(bool, row)) < 2 for row in grid[way.top :]):
            return way, damage, None, right  # no delimiter is left to know it by
        right += [each for each in sound_readings(grid, way) if not (each[2] and damage in OF_LABELS)]
    if way.format in ("text", "xlsx", "Markdown"):
        grid = dressed(grid, way, damage, rng)
    way.grid = grid
    if damage == "cut short":  # which may leave a vector
        way.order = None
    content = saved(grid, way, rng)
    return way, damage, content[: rng.randrange(len(content))] if is_cut_as_bytes else content, right


def outcome(read, seed, damage, is_list):
    """Exact, refused or misread; None if there is no such file."""
    way, damage, content, right = case(seed, damage, is_list)
    if content is None:
        return None
    try:
        table = read(content, notes=(notes := []), order=way.order)
    except ValueError:
        return "refused"
    if damage not in OF_LABELS and table.labels:
        right += in_part(table.labels, *right[0][:2])
    entries = [cell for row in way.grid for cell in row if NUMBER.fullmatch(cell)]
    if len(entries) == 1 == len(table.values):
        right.append((table.labels, np.array([[float(entries[0])]]), []))
    if any("a matrix of order 1" in note for note in notes):  # a sound file of that order looks the same
        return "exact"
    return "exact" if any(agrees(table, notes, *reading) for reading in right) else "misread"


@pytest.mark.parametrize("damage", DAMAGES)
@pytest.mark.parametrize("is_list", [False, True], ids=["matrix", "list"])
def test_a_damaged_file_is_read_exactly_or_refused(read, damage, is_list):
    outcomes = {seed: outcome(read, seed, damage, is_list) for seed in range(SEEDS // (4 if is_list else 1))}
    assert not [seed for seed, each in outcomes.items() if each == "misread"]
    counts = Counter(outcomes.values())
    assert counts[None] < len(outcomes) / 2
    assert damage != "nothing" or not counts["refused"]


@pytest.mark.parametrize(
    ("seed", "damage", "is_list", "reason"),
    [
        (218, "word", False, None),
        (177, "column dropped", False, "a triangle below numbered labels and a gap is read, with a warning"),
        (306, "column dropped", False, "the same"),
        (491, "cell dropped", False, "at order 2, a workbook's title passes for a row with no known entry"),
        (639, "cell dropped", True, "in a workbook, a value of 1 passes for a numbered label"),
        (699, "cut short", True, "in a list of one pair, the spaces within labels pass for the delimiter"),
    ],
)
def test_rare_damage_from_later_seeds(read, request, seed, damage, is_list, reason):
    request.applymarker(pytest.mark.xfail(bool(reason), reason=reason or "", strict=True))
    assert outcome(read, seed, damage, is_list) != "misread"
