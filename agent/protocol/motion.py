"""Has a generator's setpoint moved since its last turn? A lap in which none has is quiet."""

STILL = 2e-5  # a setpoint that changes by less than this share of itself has not moved
SMALL_VA = 1000.0  # or of this, when it is smaller


class Motion:
    def __init__(self, still: float = STILL) -> None:
        self._still = still
        self._end_va: complex | None = None  # before the first turn, the device may hold anything
        self._push_va = 0j

    def moved(self, start_va: complex, end_va: complex) -> bool:
        """Call after each turn, with the setpoint at its two ends.

        Others' exchanges may push the setpoint between turns, and a turn may undo that exactly.
        Such a push is motion too, unless it is the same in every lap.
        """
        last_end_va, self._end_va = self._end_va, end_va
        if last_end_va is None:
            return True
        last_push_va, self._push_va = self._push_va, start_va - last_end_va
        pushed_va = min(abs(self._push_va), abs(self._push_va - last_push_va))
        return max(abs(end_va - last_end_va), pushed_va) > self._still * max(abs(end_va), SMALL_VA)
