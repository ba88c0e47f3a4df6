"""The account of one take's rows: each is reported once, in order, and only when it is final."""

from edge.protocol.events import Coverage, State
from edge.stream.band import Band, Take


class Ledger:
    def __init__(self, take: Take) -> None:
        self._take = take
        self._pending: list[tuple[int, int, State]] = []

    def enter(self, band: Band, state: State) -> None:
        """Book a band's rows as `state`, except those that never came."""
        row, end = band.rows
        for first_lost, end_lost in band.lost:
            self._book(row, first_lost, state)
            self._book(first_lost, end_lost, "lost")
            row = end_lost
        self._book(row, end, state)

    def report(self, before_row: int) -> list[Coverage]:
        """The ranges before a row. That row must be short of the last one booked, for `close` to have a range."""
        due = [(first, min(end, before_row), state) for first, end, state in self._pending if first < before_row]
        self._pending = [
            (max(first, before_row), end, state) for first, end, state in self._pending if end > before_row
        ]
        return [
            Coverage(stream=self._take.name, take=self._take.number, rows=(first, end), state=state, last=False)
            for first, end, state in due
        ]

    def close(self, end_row: int) -> list[Coverage]:
        """All that remains, the final range marked so."""
        ranges = self.report(end_row)
        ranges = ranges or [
            Coverage(
                stream=self._take.name, take=self._take.number, rows=(end_row, end_row), state="searched", last=False
            )
        ]
        ranges[-1].last = True
        return ranges

    def _book(self, first: int, end: int, state: State) -> None:
        if first >= end:
            return
        if self._pending and self._pending[-1][2] == state:
            first = self._pending.pop()[0]
        self._pending.append((first, end, state))
