"""A table as a file held it."""

import dataclasses

from lgadmm_kernels.jit import Array


@dataclasses.dataclass(frozen=True)
class Levels:
    """Of labels that have several, from the outermost in."""

    cells: dict[str, list[str | float]]  # for each of the table's labels
    row_names: list[str]  # empty where a level has none
    column_names: list[str]
    for_workbook: bool = False  # whether they are to be written in one, where pandas lays them out otherwise


@dataclasses.dataclass
class Dialect:
    """How the file was written, so that the answer can be written alike. Readers fill it in as they go."""

    suffix: str = ""
    encoding: str = "utf-8"
    preamble: str = ""  # a byte-order mark, and Excel's `sep=` line
    delimiter: str = ","
    newline: str = "\n"
    decimal: str = "."
    percent: str | None = None  # what follows a number that is written in hundredths
    top: bool = True
    left: bool = True
    corner: str | None = ""  # None if the header starts with the first label, as R writes it
    commented: bool = False  # whether a # comes before the header, as numpy.savetxt writes it
    levels: Levels | None = None
    sheet: str | None = None  # or the variable of a .mat file
    layout: str = "full"  # or lower, upper or pairs
    header: list[str] | None = None  # of a list of pairs


@dataclasses.dataclass(frozen=True)
class Wanted:
    """What a reader is asked for."""

    order: int | None = None  # the size to expect of bounds, masks and weights, which may then be vectors
    truth: bool = False  # whether TRUE and FALSE are values
    covariance: bool = False  # which to take, from a file that holds covariances and correlations
    form: str | None = None  # "pairs" or "matrix", for a table that could be either
    data: bool = False  # whether the rows are observations
    columns: str | None = None  # of a list of pairs, as ROW,COLUMN,VALUE
    absent: str | None = None  # "unknown" or "zero": a pair that a list or a sparse matrix lacks
    panel: bool = False  # whether it may be one


@dataclasses.dataclass(frozen=True)
class Panel:
    """How the rows of a stack of matrices lie in their file."""

    headings: list[str]  # of the columns of keys, and of the column of labels
    index: list[list[str]]  # each row's key and label
    keys: list[tuple[str, ...]]  # each matrix's
    places: list[int]  # each row's, among the stack's rows


@dataclasses.dataclass
class Table:
    """A matrix, its columns in the order of its rows; a vector; observations; or the stack of a `panel`.

    NaN stands where a cell was empty.
    """

    values: Array
    labels: list[str] | None
    dialect: Dialect
    rounding: float | None = None  # if the file's precision was lower than that of `values`
    columns: list[str] | None = None  # their headings, if they are not the variables
    weights: Array | None = None  # the default ones, if the values were estimated from observations
    rows_read: set[int] = dataclasses.field(default_factory=set)  # their numbers in the file
    panel: Panel | None = None

    @property
    def order(self) -> int:
        return self.values.shape[-1]

    @property
    def rows(self) -> Array:
        """As the file holds them."""
        return self.values.reshape(-1, self.order)[self.panel.places] if self.panel else self.values

    @property
    def is_labelled_twice(self) -> bool:
        """Whether the file had it as a matrix with labels on top and on the left."""
        return bool(self.labels) and self.dialect.top and self.dialect.left and self.dialect.layout != "pairs"
