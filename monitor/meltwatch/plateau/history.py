"""How a cell's POI repeats from melt to melt."""

import math
import statistics
from collections.abc import Sequence

from meltwatch.model import Plateau, Repeatability

_BASELINE = 20  # melts before the newest
_UNSOUND = ("unfinished", "onset_not_seen", "gap", "self_referenced")


def repeatability(plateaus: Sequence[Plateau], drift_K: float = 0.1) -> list[Repeatability]:
    """For each cell, over its whole melts, oldest first."""
    cells: dict[str | None, list[Plateau]] = {}
    for plateau in plateaus:
        sound = not plateau.dismissed and not any(flag in plateau.flags for flag in _UNSOUND)
        if plateau.kind == "melt" and plateau.temperature_K is not None and sound:
            cells.setdefault(plateau.cell, []).append(plateau)
    return [_of_cell(cell, melts, drift_K) for cell, melts in cells.items()]


def _of_cell(cell: str | None, melts: Sequence[Plateau], drift_K: float) -> Repeatability:
    melts = [melt for melt in melts if melt.channel == melts[-1].channel]
    values_K = [melt.temperature_K or 0.0 for melt in melts]
    earlier, earlier_K = melts[-_BASELINE - 1 : -1], values_K[-_BASELINE - 1 : -1]
    shift_K, drifting = None, False
    if earlier:
        shift_K = values_K[-1] - statistics.fmean(earlier_K)
        drifting = abs(shift_K) > max(drift_K, _explained_K(melts[-1], earlier))
    return Repeatability(
        cell=cell,
        melts=len(melts),
        mean_K=statistics.fmean(values_K),
        standard_deviation_K=statistics.stdev(values_K) if earlier else None,
        latest_shift_K=shift_K,
        drifting=drifting,
    )


def _explained_K(newest: Plateau, earlier: Sequence[Plateau]) -> float:
    """What noise can do, and another furnace step: it moves a lopsided melt's POI with no help from the instrument."""
    noise_K = math.hypot(newest.u_fit_K or 0.0, max(melt.u_fit_K or 0.0 for melt in earlier))
    change = statistics.fmean(abs(math.log(max(newest.duration_s, 1) / max(melt.duration_s, 1))) for melt in earlier)
    return 3 * noise_K + min(2 * change, 1.0) * max(melt.u_K or 0.0 for melt in [newest, *earlier])
