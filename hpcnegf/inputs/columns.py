"""Which columns of a table are meant: those that the input names, or else that its header does."""

import re
import warnings
from typing import Any

import numpy as np

from hpcnegf.arguments import whole
from hpcnegf.errors import InputError
from hpcnegf.inputs.headers import bare, headings_of, is_counter
from hpcnegf.inputs.tables import Table

COUNTER = "counter"
_COUNTERS = r"i|n|no|nr|id|idx|index|it|iter|iteration|(i|n|t|time)?step|frame|row|unnamed\d*"


def column_list(name: str, value: Any) -> list[int | str]:
    """The rule of a key `columns`."""
    if not isinstance(value, list) or len(value) < 2:
        raise InputError(
            f"{name} = {value!r} must list two or more columns, by heading or by number from 1, "
            'as in [1, 2] or ["t", "A"].'
        )
    return [v if isinstance(v, str) else whole(f"{name}[{i}]", v) for i, v in enumerate(value)]


class Columns:
    """A table whose columns have roles, each with a regular expression for its bare headings.

    The first role is the axis, on which the others depend. `key` is the input's key for columns.
    """

    def __init__(self, table: Table, roles: dict[str, str], key: str) -> None:
        self.table, self._key, self._axis = table, key, next(iter(roles))
        self._patterns = roles | {COUNTER: _COUNTERS}
        self.headings = headings_of(table, lambda h: bool(self._role(h))) or [""] * table.width
        self.roles = {i: self._role(self.headings[i]) for i in table.numeric}

    def having(self, *roles: str) -> list[int]:
        return [i for i, role in self.roles.items() if role in roles]

    def chosen(self, entries: list[int | str]) -> list[int]:
        """The columns that the input names."""
        found = [self._find(entry) for entry in entries]
        if len(set(found)) < len(found):
            raise self.error(f"{self._key} = {entries} names a column twice.")
        if self.roles.get(found[0]) not in (self._axis, "", COUNTER) and self.having(self._axis):
            self.warn(f"{self.name(found[0])} is read as the {self._axis}, as {self._key} says.")
        return found

    def axis_and_rest(self) -> tuple[int, list[int]]:
        """The column of the axis, and the others that hold numbers and are not counters."""
        self._refuse_split_decimals()
        axis = self._find_axis()
        rest = [i for i, role in self.roles.items() if i != axis and role != COUNTER]
        rest = [i for i in rest if i > axis or self.roles[i] or not is_counter(self.table.peek(i))]
        if not rest:
            raise self.ambiguity("there is no column of values", axis, self.table.numeric[-1])
        return axis, rest

    def rises(self, column: int) -> bool:
        return bool((np.diff(self.table.peek(column)) > 0).all())

    def name(self, *columns: int) -> str:
        names = [f"{i + 1}" + f" ({self.headings[i]})" * bool(self.headings[i]) for i in columns]
        return f"column{'s' * (len(names) > 1)} {', '.join(names[:8])}{', …' * (len(names) > 8)}"

    def advice(self, *columns: int) -> str:
        return f"Say which to read, as in {self._key} = {[i + 1 for i in dict.fromkeys(columns)]}."

    def ambiguity(self, cause: str, *likely: int) -> InputError:
        return self.error(f"{cause}. {self.advice(*likely)}")

    def error(self, message: str) -> InputError:
        return InputError(f"{self.table.path}: {message}")

    def warn(self, message: str) -> None:
        warnings.warn(f"{self.table.path}: {message}", UserWarning, stacklevel=2)

    def _role(self, heading: str) -> str:
        name = bare(heading)
        return next((role for role, form in self._patterns.items() if re.fullmatch(form, name)), "")

    def _find(self, entry: int | str) -> int:
        if isinstance(entry, int):
            found = [entry - 1] if entry <= self.table.width else []
        else:
            found = [i for i, heading in enumerate(self.headings) if heading == entry] or [
                i for i, heading in enumerate(self.headings) if bare(heading) == bare(entry) != ""
            ]
        if len(found) != 1 or found[0] not in self.roles:
            count = "several columns" if len(found) > 1 else "no column of numbers"
            raise self.error(
                f"{self._key} names {entry!r}, but the table has {count} of that name or number. "
                f"It has numbers in {self.name(*self.roles)}. Choose from them by number."
            )
        return found[0]

    def _find_axis(self) -> int:
        first, second, *more = self.table.numeric
        named = self.having(self._axis)
        if len(named) > 1 and (others := [i for i in self.roles if i not in named]):
            raise self.ambiguity(
                f"{self.name(*named)} may each be the {self._axis}", named[0], others[-1]
            )
        if named and self._may_be_axis(named[0]):
            return named[0]
        if named:
            cause = f"{self.name(named[0])} is out of order, and {self.name(first)} is in order"
            raise self.ambiguity(cause, named[0], first)
        unnamed = [i for i, role in self.roles.items() if not role]
        if self.roles[first] == COUNTER and more and second in unnamed:
            return second
        if self.roles[first]:
            # One known word may be part of a title, so the numbers have to bear it out.
            if len(unnamed) == 1 and self.rises(unnamed[0]) and not self.rises(first):
                return unnamed[0]
            if self.roles[first] == COUNTER or not self.rises(first) or self.rises(second):
                cause = f"the header names no {self._axis}, and {self.name(first)} is not one"
                likely = (first, second) if self.roles[first] == COUNTER else (second, first)
                raise self.ambiguity(cause, *likely)
            self.roles[first] = ""
        if more and is_counter(self.table.peek(first)) and self.rises(second):
            cause = f"{self.name(first)} may be the {self._axis}, or count the rows"
            raise self.ambiguity(cause, second, more[0])
        return first

    def _may_be_axis(self, column: int) -> bool:
        is_sorted = self.rises(column) or (np.diff(self.table.peek(column)) < 0).all()
        first = self.table.numeric[0]
        has_rival = len(self.table) > 4 and self.roles[first] != COUNTER and self.rises(first)
        return bool(is_sorted or not has_rival)

    def _refuse_split_decimals(self) -> None:
        table = self.table
        is_bare = table.separator == "," and not table.has_points and not any(self.headings)
        if is_bare and len(table.numeric) > 2:
            raise table.error_in_row(
                0,
                f"found {len(table.numeric)} whole numbers. If commas are also decimal marks "
                f"here, separate columns by semicolons. If not, set {self._key}.",
            )
