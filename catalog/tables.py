"""Read a delimited table as text, and convert its columns with errors that name the line."""

import csv
import io
import math
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from catalog.errors import InputError

_TRUE = {"true", "yes", "y", "t", "1"}
_FALSE = {"false", "no", "n", "f", "0"}


@dataclass(frozen=True)
class Table:
    """The cells of a table, still as text, with the line of the file that each row came from."""

    path: Path
    columns: dict[str, list[str]]
    lines: list[int]

    def __contains__(self, name: str) -> bool:
        return name in self.columns

    def error(self, row: int, message: str) -> InputError:
        """Return an error that points at a row."""
        return InputError(f"{self.path}, line {self.lines[row]}: {message}")

    def text(self, name: str, default: str | None = None) -> list[str]:
        """Return a column. Blank or absent cells take `default`, or are an error without one."""
        cells = self.columns.get(name, [""] * len(self.lines))
        if default is None and "" in cells:
            raise self.error(cells.index(""), f"{name} is blank. Fill it in or remove the row.")
        return [cell or default or "" for cell in cells]

    def numbers(
        self,
        name: str,
        low: float = -math.inf,
        high: float = math.inf,
        *,
        default: float | None = None,
        hint: str = "Check its units.",
    ) -> NDArray[np.float64]:
        """Return a column of numbers, each between `low` and `high`."""
        values = np.full(len(self.lines), default, dtype=float)
        for row, cell in enumerate(self.text(name, None if default is None else "")):
            if not cell:
                continue
            try:
                values[row] = float(cell)
            except ValueError:
                raise self.error(
                    row, f"{name} '{cell}' is not a number. Write it as 12.5."
                ) from None
            if not low <= values[row] <= high:
                raise self.error(row, f"{name} {cell} is outside {low:g} to {high:g}. {hint}")
        return values

    def positions(self) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """Return latitudes, and longitudes from -180 to 180 degrees."""
        latitude = self.numbers("latitude", -90, 90, hint="Are latitude and longitude swapped?")
        longitude = self.numbers("longitude", -180, 360, hint="Give decimal degrees.")
        return latitude, np.where(longitude > 180, longitude - 360, longitude)

    def flags(self, name: str, *, default: bool) -> list[bool]:
        """Return a column of true and false."""
        cells = [cell.lower() for cell in self.text(name, str(default))]
        for row, cell in enumerate(cells):
            if cell not in _TRUE | _FALSE:
                raise self.error(row, f"{name} '{cell}' is not understood. Write true or false.")
        return [cell in _TRUE for cell in cells]

    def times(self, name: str) -> NDArray[np.float64]:
        """Return a column of times as seconds since 1970. A time with no zone is UTC."""
        values = np.empty(len(self.lines))
        for row, cell in enumerate(self.text(name)):
            try:
                moment = datetime.fromisoformat(cell)
            except ValueError:
                advice = "Write it as 2013-07-07T18:35:31.4Z."
                raise self.error(row, f"{name} '{cell}' is not a time. {advice}") from None
            values[row] = moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
        return values


def read_text(path: Path) -> str:
    """Return the contents of a text file."""
    try:
        return path.read_text(encoding="utf-8-sig")
    except UnicodeDecodeError:
        raise InputError(f"{path}: is not UTF-8 text. Save it as UTF-8.") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}). Check the path.") from None


def read_table(path: Path, required: Sequence[str]) -> Table:
    """Read a CSV file whose first row names its columns, `required` among them."""
    reader = csv.reader(io.StringIO(read_text(path)))
    rows = [(reader.line_num, [cell.strip() for cell in row]) for row in reader]
    rows = [(line, cells) for line, cells in rows if any(cells)]
    if len(rows) < 2:
        raise InputError(f"{path}: has no rows. It needs the columns {', '.join(required)}.")
    names = [name.lower() for name in rows[0][1]]
    if missing := [name for name in required if name not in names]:
        raise InputError(
            f"{path}, line {rows[0][0]}: no column named {', '.join(missing)}. "
            f"The first row must name the columns {', '.join(required)}."
        )
    for line, cells in rows[1:]:
        if len(cells) != len(names):
            raise InputError(
                f"{path}, line {line}: {len(cells)} cells under {len(names)} column names. "
                "Quote any text that holds a comma."
            )
    columns = {name: [cells[i] for _, cells in rows[1:]] for i, name in enumerate(names)}
    return Table(path, columns, [line for line, _ in rows[1:]])
