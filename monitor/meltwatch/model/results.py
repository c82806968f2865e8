"""Results and states. Their JSON form is the public interface: fields are added, never renamed.

Temperatures are in kelvin, `u` is a standard uncertainty, and None means not known.
"""

import math
from collections.abc import Iterable
from typing import Any, Literal, NamedTuple, TypeAlias, overload

import numpy as np
from msgspec import Struct

from meltwatch.model.rounding import two_figures
from meltwatch.model.samples import Floats, Primary

Phase: TypeAlias = Literal["idle", "heating", "melting", "molten", "cooling", "freezing"]
Says: TypeAlias = Literal["melt", "freeze", "hold", "nothing"]
Poi: TypeAlias = Literal["multifit", "least_slope"]
# The keys of `Plateau.methods_K`, with the names that Xie et al. give the methods.
METHODS = {"multifit": "Selective multiple fit", "cct": "CCT", "half_width": "Half-width", "histogram": "Histogram"}


class Limits(NamedTuple):
    """The four times that bound a plateau. In JSON they are an array."""

    start_s: float  # t_s
    inner_start_s: float  # t_ms
    inner_end_s: float  # t_me
    end_s: float  # t_e

    @property
    def length_s(self) -> float:
        return self.end_s - self.start_s

    def widened(self, margin_s: float = 0.0) -> tuple[float, float]:
        return self.start_s - margin_s, self.end_s + margin_s


class OpenLimits(NamedTuple):
    """The limits of a melt that may still be under way."""

    start_s: float
    inner_start_s: float
    inner_end_s: float | None = None
    end_s: float | None = None


Status: TypeAlias = Literal["tentative", "final", "approved", "withdrawn"]


class PlateauSettings(Struct, frozen=True, kw_only=True):
    """All that decides a result, besides the samples and the cell's earlier melts."""

    cell: str | None = None  # a name or a temperature, as `cells.find_cell` takes it
    cell_serial: str | None = None  # only this cell's melts teach the forecast
    cell_window_K: float = 10.0
    shape_only: bool = False  # the scale has an unknown offset, so the cell's temperature identifies nothing
    threshold: float = 0.995
    poi: Poi = "multifit"  # which point is the result
    required_s: float = 480.0
    nominal_s: float | None = None  # the cell's usual duration, for forecasting its first melt
    duration: Literal["outer", "inner", "band"] = "outer"
    band_K: float = 0.5  # half-width about the POI, where `duration` is "band"
    drift_K: float = 0.1  # the least move of the POI that counts as drift


class Cubic(Struct, frozen=True):
    """T = a x³ + b x² + c x + d, with x = t − `origin_s`. It was fitted within `span_s`."""

    origin_s: float
    coefficients: tuple[float, float, float, float]
    span_s: tuple[float, float]

    @overload
    def at(self, time_s: float) -> float: ...
    @overload
    def at(self, time_s: Floats) -> Floats: ...
    def at(self, time_s: float | Floats) -> float | Floats:
        a, b, c, d = self.coefficients
        x = time_s - self.origin_s
        return ((a * x + b) * x + c) * x + d

    def curve(self, points: int = 200) -> tuple[Floats, Floats]:
        time_s = np.linspace(*self.span_s, points)
        return time_s, self.at(time_s)


class BudgetLine(Struct, frozen=True):
    """One term of a temperature's uncertainty. `u_K` is None where it was not evaluated."""

    name: str
    u_K: float | None
    basis: str = ""


def combined_K(budget: Iterable[BudgetLine]) -> float | None:
    """The evaluated lines in quadrature (GUM eq. 10). None, not zero, if nothing contributes."""
    return math.hypot(*(line.u_K or 0.0 for line in budget)) or None


class Fits(Struct, frozen=True):
    accepted: int
    tried: int


class Absolute(Struct, frozen=True, kw_only=True):
    """The reference value that a melt's POI pins the instruments to."""

    reference_K: float
    reference_u_K: float | None
    u_K: float | None
    budget: tuple[BudgetLine, ...] = ()


class PhotodiodeReading(Struct, frozen=True, kw_only=True):
    """What a calibrated photodiode read at the POI, with no help from the cell's reference value."""

    route: str
    calibration: str | None  # its name and date
    temperature_K: float
    u_K: float | None
    budget: tuple[BudgetLine, ...]
    extrapolated: bool
    scale: str | None = None  # its-90 or thermodynamic


class LeastSlope(Struct, frozen=True):
    """The point at which the curve itself is flattest. The published reference values belong to it."""

    temperature_K: float
    time_s: float | None  # None while it is still ahead
    u_K: float | None


class Outline(Struct, frozen=True, kw_only=True):
    """A melt's smoothed curves less its POI, at even times over `span_s`. Later melts are forecast from it."""

    span_s: tuple[float, float]
    reading_K: tuple[float, ...]
    furnace_K: tuple[float, ...]  # as read; empty without that channel
    noise_K: float  # of one of `reading_K`


class Evidence(Struct, frozen=True):
    """One thing that was weighed for the verdict, with the bounds that it was held against."""

    name: str
    value: float
    low: float | None
    high: float | None
    says: Says

    @classmethod
    def at_least(cls, name: str, value: float, low: float, says: Says, otherwise: Says = "nothing") -> "Evidence":
        return cls(name, value, low, None, says if value >= low else otherwise)

    @property
    def bounds(self) -> str:
        if self.low is None or self.high is None:
            return f"at most {self.high:.3g}" if self.low is None else f"at least {self.low:.3g}"
        return f"{self.low:.3g} to {self.high:.3g}"

    @property
    def is_within(self) -> bool:
        return (self.low is None or self.value >= self.low) and (self.high is None or self.value <= self.high)


class Candidate(Struct, frozen=True, kw_only=True):
    """A pause that is not clearly a phase change. It is no result and pins nothing, unless an operator accepts it."""

    kind: Literal["melt", "freeze"]
    verdict: Literal["uncertain", "hold"]
    temperature_K: float | None  # the mean of its flattest third; None on a scale with no zero
    limits_s: Limits
    evidence: tuple[Evidence, ...]
    reason: str
    flags: tuple[str, ...] = ()
    channel: Primary = "pyrometer"
    id: int | None = None

    @property
    def middle_s(self) -> float:
        return (self.limits_s.inner_start_s + self.limits_s.inner_end_s) / 2

    def lies_in(self, plateau: "Plateau") -> bool:
        """By its middle, for neighbours share a flank."""
        return plateau.limits_s.start_s <= self.middle_s <= plateau.limits_s.end_s


class Identity(Struct, frozen=True, kw_only=True):
    """What was used, and by whom, at the time."""

    cell_serial: str | None = None
    instrument: str | None = None
    furnace: str | None = None
    operator: str | None = None


class Plateau(Struct, frozen=True, kw_only=True):
    """A finished melt or freeze. `temperature_K` is as the instrument read it, uncalibrated."""

    kind: Literal["melt", "freeze"]
    cell: str | None
    limits_s: Limits
    duration_s: float
    too_short: bool | None
    temperature_K: float | None
    time_s: float | None
    u_fit_K: float | None = None
    u_K: float | None = None
    fits: Fits = Fits(0, 0)
    methods_K: dict[str, float | None] = {}
    liquidus_K: tuple[float, float] | None = None
    flags: tuple[str, ...] = ()

    poi: Poi = "multifit"  # which of the two `temperature_K`, `time_s` and `u_K` are
    least_slope: LeastSlope | None = None
    evidence: tuple[Evidence, ...] = ()
    cubic: Cubic | None = None
    fit_limits_s: Limits | None = None  # after any moving
    budget: tuple[BudgetLine, ...] = ()
    furnace_step_K: float | None = None  # how far the furnace stood above the POI
    advised_step_K: float | None = None  # after a short melt: the step that would have been long enough
    traits: dict[str, float] = {}  # what the next melt's forecast learns from this one; not a stable interface
    outline: Outline | None = None
    settings: PlateauSettings | None = None
    version: str | None = None

    channel: Primary = "pyrometer"
    photodiode_signal: float | None = None  # at the POI, in the channel's unit, uncorrected
    calibration: str | None = None  # name and date of the calibration that gave the temperatures
    absolute: Absolute | None = None
    photodiode: PhotodiodeReading | None = None

    identity: Identity = Identity()

    id: int | None = None
    status: Status = "final"
    revision: int | None = None  # from 1, once it is stored
    revised_s: float | None = None
    revised_by: str | None = None
    reason: str = ""
    approved_s: float | None = None
    approved_by: str | None = None
    note: str = ""
    dismissed: bool = False
    automatic: "Plateau | None" = None  # what was found before an operator corrected the limits

    @property
    def poi_remark(self) -> str | None:
        """Where the choice between the two points matters."""
        if self.poi != "multifit" or self.least_slope is None or self.temperature_K is None:
            return None
        apart_K = self.temperature_K - self.least_slope.temperature_K
        if self.u_fit_K is None or abs(apart_K) <= self.u_fit_K:
            return None
        return (
            f"The multi-fit lies {two_figures(abs(apart_K), 1000)} mK {'above' if apart_K > 0 else 'below'} the point "
            "of least slope, which is more than the fit's uncertainty. Reference values belong to the least slope. "
            'To take it, pass --poi least_slope, or set poi = "least_slope" for the station.'
        )


class State(Struct, frozen=True, kw_only=True):
    """A station at its newest sample. After a melt, its final figures stay until the next one begins."""

    time_s: float | None = None
    phase: Phase = "idle"
    temperature_K: float | None = None
    rate_K_per_s: float | None = None
    poi_K: float | None = None
    poi_u_K: float | None = None
    provisional: bool = False
    duration_s: float | None = None
    duration_range_s: tuple[float, float] | None = None  # 95 %
    remaining_s: float | None = None
    alarms: tuple[str, ...] = ()

    cell: str | None = None
    limits_s: OpenLimits | None = None  # of that melt, as far as they are known
    poi_time_s: float | None = None
    least_slope: LeastSlope | None = None
    cubic: Cubic | None = None
    end_range_s: tuple[float, float] | None = None  # when the melt under way will end, 95 %
    latest_start_s: float | None = None  # the last moment at which the required time still fits, by the forecast
    status: Status | None = None  # of the last melt, once it has ended
    best_start_s: float | None = None  # the start that lays the required time over the flattest part
    measurement_fits: Literal["yes", "doubtful", "no"] | None = None  # one started now
    flags: tuple[str, ...] = ()

    calibrated_K: float | None = None  # the reading, pinned to the cell's reference value by a final POI
    calibrated_u_K: float | None = None
    photodiode_K: float | None = None


class Plan(Struct, frozen=True, kw_only=True):
    """What a furnace step would give, by the cell's earlier melts. Steps count from the melting point."""

    step_K: float | None = None
    duration_s: float | None = None
    duration_range_s: tuple[float, float] | None = None  # 95 %
    advised_step_K: float | None = None  # for the required time, with some to spare
    melts: int = 0  # that it goes by
    reason: str = ""  # for what is not known


class Repeatability(Struct, frozen=True, kw_only=True):
    """How a cell's POI has repeated over its melts."""

    cell: str | None
    melts: int
    mean_K: float | None
    standard_deviation_K: float | None
    latest_shift_K: float | None  # the newest POI less the mean of those before it
    drifting: bool
    cell_serial: str | None = None


class AuditEntry(Struct, frozen=True, kw_only=True):
    """One change. `before` and `after` hold what differs."""

    time_s: float
    user: str
    action: str
    station: str | None = None
    target: str = ""
    before: Any = None
    after: Any = None


class FitDetail(Struct, frozen=True, kw_only=True):
    """A plateau's fit laid open. `map_poi_K[i][j]` is the POI of the range from `map_start_s[i]` to `map_end_s[j]`."""

    time_s: list[float]
    temperature_K: list[float]
    residual_K: list[float | None]
    map_start_s: list[float]
    map_end_s: list[float]
    map_poi_K: list[list[float | None]]
    map_accepted: list[list[bool]]


class Measurement(Struct, frozen=True, kw_only=True):
    """A stretch of spectroradiometer work, in sample time. `stop_s` is None while it runs."""

    start_s: float
    planned_s: float
    stop_s: float | None = None
    by: str = ""


class Alarm(Struct, frozen=True, kw_only=True):
    """One incident. It stays listed until it has both cleared and been acknowledged.

    Times are the monitor's. `station` is None for the monitor's own alarms.
    """

    id: int
    station: str | None
    name: str
    severity: Literal["warning", "critical"]
    message: str
    advice: str
    active: bool
    raised_s: float
    cleared_s: float | None = None
    acknowledged_s: float | None = None
    acknowledged_by: str | None = None
    comment: str = ""
    shelved_until_s: float | None = None
    subject: str = ""  # the channel or target, where one station can have several alarms of this name


class AlarmChange(Struct, frozen=True):
    change: Literal["raised", "cleared", "acknowledged", "shelved", "unshelved", "reminder"]
    alarm: Alarm


class Mark(Struct, frozen=True):
    """A remark on a station's curve. `t` is on the sender's clock."""

    id: int
    t: float
    text: str
    by: str


class Wish(Struct, frozen=True, kw_only=True):
    """A wish to be told when a temperature or a phase is reached. It has one of the four conditions."""

    id: int = 0
    name: str = ""
    channel: Literal["pyrometer", "furnace", "ambient"] = "pyrometer"
    above_K: float | None = None
    below_K: float | None = None
    steady_within_K: float | None = None
    phase: Phase | None = None
    for_s: float = 0.0
    configured: bool = False
    text: str = ""  # the condition in words
    is_true: bool = False
    told_s: float | None = None  # when it last came true, on the sender's clock


class Event(Struct, frozen=True, kw_only=True):
    """A wish that has come true, or a mark. It is news, and nobody need acknowledge it."""

    kind: Literal["wish", "mark"]
    station: str
    id: int
    t: float
    text: str
    name: str = ""
    by: str = ""
