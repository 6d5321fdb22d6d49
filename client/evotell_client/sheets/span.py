"""Which lines of a file were read, so that a person can check it."""

from dataclasses import dataclass

from evotell_client.sheets.rows import Row


@dataclass
class Span:
    rows: int = 0
    first: int = 0
    last: int = 0
    column: str = ""

    def add(self, row: Row) -> None:
        if not self.rows:
            titles, place = row.table.titles, row.table.place
            self.first, self.column = row.line.number, f"column {place + 1}"
            if titles and any(titles.names[place : place + 1]):
                self.column += f", under {titles.names[place]} in line {titles.line.number}"
        self.rows, self.last = self.rows + 1, row.line.number

    def __str__(self) -> str:
        if self.rows == 1:
            return f"line {self.first}, {self.column}"
        return f"{self.rows:,} rows in lines {self.first} to {self.last}, {self.column}"
