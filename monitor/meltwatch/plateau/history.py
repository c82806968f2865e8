"""How a cell's POI repeats from melt to melt."""

import math
import statistics
from collections.abc import Sequence

from meltwatch.model import Plateau, Repeatability
from meltwatch.model.flags import Doubt, doubts

_BASELINE = 20  # melts before the newest
_ALIKE = 0.12  # melts whose lengths differ by less than this share had much the same furnace step


def repeatability(plateaus: Sequence[Plateau], drift_K: float = 0.1) -> list[Repeatability]:
    """For each cell, over its whole melts, oldest first."""
    cells: dict[tuple[str | None, str | None], list[Plateau]] = {}
    for plateau in plateaus:
        sound = not plateau.dismissed and not doubts(plateau.flags, Doubt.BROKEN)
        measured = plateau.temperature_K is not None and "self_referenced" not in plateau.flags
        if plateau.kind == "melt" and measured and sound:
            cells.setdefault((plateau.cell, plateau.identity.cell_serial), []).append(plateau)
    return [_of_cell(cell, melts, drift_K) for (cell, _), melts in cells.items()]


def _of_cell(cell: str | None, melts: Sequence[Plateau], drift_K: float) -> Repeatability:
    melts = [melt for melt in melts if (melt.channel, melt.poi) == (melts[-1].channel, melts[-1].poi)]
    values_K = [melt.temperature_K or 0.0 for melt in melts]
    earlier = melts[-_BASELINE - 1 : -1]
    shift_K, drifting = None, False
    if earlier:
        shift_K = values_K[-1] - statistics.fmean(values_K[:-1])
        drifting = _has_drifted(melts[-1], earlier, drift_K)
    return Repeatability(
        cell=cell,
        cell_serial=melts[-1].identity.cell_serial,
        melts=len(melts),
        mean_K=statistics.fmean(values_K),
        standard_deviation_K=statistics.stdev(values_K) if earlier else None,
        latest_shift_K=shift_K,
        drifting=drifting,
    )


def _has_drifted(newest: Plateau, earlier: Sequence[Plateau], drift_K: float) -> bool:
    """Another furnace step moves the POI with no help from the instrument, so like is compared with like."""
    changes = [abs(math.log(max(newest.limits_s.length_s, 1) / max(melt.limits_s.length_s, 1))) for melt in earlier]
    change = max(min(changes), _ALIKE)
    peers = [melt for melt, own in zip(earlier, changes, strict=True) if own <= change]
    shift_K = (newest.temperature_K or 0.0) - statistics.median(melt.temperature_K or 0.0 for melt in peers)
    both = [newest, *peers]
    explained_K = 4 * max(melt.u_fit_K or 0.0 for melt in both)
    range_K = max(melt.liquidus_K[1] - melt.liquidus_K[0] if melt.liquidus_K else 0.0 for melt in both)
    explained_K += min(changes) * (range_K + 2 * max(melt.u_K or 0.0 for melt in both))
    return abs(shift_K) > max(drift_K, explained_K)
