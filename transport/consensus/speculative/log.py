"""The log of backtracking counts, and the order by which one log replaces another."""

from bisect import bisect_left
from itertools import zip_longest

LogEntry = tuple[int, int]  # a round, and the largest count before it

NO_DIFFERENCE = 1 << 62  # later than any round
_END = (NO_DIFFERENCE, 0)


class BacktrackLog:
    """Entries in ascending order of rounds. A round without one has the count 0."""

    def __init__(self, entries: list[LogEntry]) -> None:
        self.entries = entries
        self.last_round = entries[-1][0] if entries else -1

    def count(self, round: int) -> int:
        """The largest count known for that round."""
        if round > self.last_round:
            return 0
        found_round, count = self.entries[self._index(round)]
        return count if found_round == round else 0

    def tail(self, base: int) -> list[LogEntry]:
        """The entries from round `base` on."""
        return self.entries[self._index(base) :]

    def merge(self, base: int, theirs: list[LogEntry]) -> tuple[int, bool]:
        """Adopt another log's tail from `base` on, if it is the greater.

        Returns the first round at which the two differed, and whether theirs was adopted.
        """
        for our_entry, their_entry in zip_longest(self.tail(base), theirs, fillvalue=_END):
            if our_entry == their_entry:
                continue
            our_round, our_count = our_entry
            their_round, their_count = their_entry
            # An entry at an earlier round is a count where the other log has 0.
            greater = (-their_round, their_count) > (-our_round, our_count)
            if greater:
                self.entries[self._index(base) :] = theirs
                self.last_round = theirs[-1][0]
            return min(our_round, their_round), greater
        return NO_DIFFERENCE, False

    def _index(self, round: int) -> int:
        return bisect_left(self.entries, (round, 0))
