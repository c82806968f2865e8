"""Finding plateaus and their points of inflection. No I/O."""

from meltwatch.plateau.detail import Variation, fit_detail, robustness
from meltwatch.plateau.forecast.plan import plan, plans
from meltwatch.plateau.furnace import furnace_is_far
from meltwatch.plateau.history import repeatability
from meltwatch.plateau.live import state_at
from meltwatch.plateau.results import accepted, analyze_limits
from meltwatch.plateau.smoothing import rate, smooth_at
from meltwatch.plateau.tracker import Tracker

__all__ = [
    "Tracker",
    "Variation",
    "accepted",
    "analyze_limits",
    "fit_detail",
    "furnace_is_far",
    "plan",
    "plans",
    "rate",
    "repeatability",
    "robustness",
    "smooth_at",
    "state_at",
]
