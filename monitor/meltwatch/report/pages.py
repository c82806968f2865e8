"""One self-contained, printable HTML page for plateaus or for a transfer. The templates escape all text."""

import base64
import datetime
import hashlib
import threading
from collections.abc import Mapping, Sequence
from functools import cache
from typing import Any

import jinja2
import msgspec
import numpy as np
from matplotlib.figure import Figure

from meltwatch.model import METHODS, Plateau, rounding
from meltwatch.model.cells import tabled_at
from meltwatch.model.flags import explained
from meltwatch.model.transfer import IrradiancePoint, Transfer
from meltwatch.radiometry.cautions import cautions
from meltwatch.radiometry.diode import PhotodiodeScale
from meltwatch.report import figures
from meltwatch.report.records import PlateauRecord, Source, TransferRecord, sha256
from meltwatch.settings.station import StationSettings
from meltwatch.version import __version__

_BUDGET_NM = (250, 350, 555, 900, 1600, 2500)
_PLATEAU_METHOD = "Point of inflection of the melting plateau, after Xie et al. (2021)"
_TRANSFER_METHOD = "Comparison with a fixed-point blackbody during its melt, after Xie et al. (2021)"
_drawing = threading.Lock()  # Matplotlib shares its fonts between figures


def plateau_page(records: Sequence[PlateauRecord], source: Source, settings: StationSettings) -> str:
    plateaus = [record.plateau for record in records]
    with _drawing:
        return _render(
            "plateaus.html",
            source,
            plateaus=[_plateau(record) for record in records],
            particulars=_particulars(settings, source, plateaus, plateaus, _PLATEAU_METHOD),
            cautions=cautions(settings),
        )


def transfer_page(record: TransferRecord, source: Source, settings: StationSettings) -> str:
    result = record.result
    with _drawing:
        return _render(
            "transfer.html",
            source,
            result=result,
            particulars=_particulars(settings, source, result.melts, result, _TRANSFER_METHOD, result.lamp),
            plot=_embedded(figures.irradiance_figure(result)),
            scans=[_embedded(figures.scan_figure(record, index)) for index in range(len(record.melts))],
            plateaus=[_plateau(melt) for melt in record.melts],
            shown=_budget_points(result),
            found=[point for point in result.spectrum if point.irradiance_W_m2_nm is not None],
            measurements=record.measurements,
            settings=_set_values(result.settings),
            spectra=sum(map(len, record.scans)),
            spectra_sha256=record.scans_sha256(),
        )


def _particulars(
    settings: StationSettings,
    source: Source,
    plateaus: Sequence[Plateau],
    result: object,
    method: str,
    lamp: str | None = None,
) -> dict[str, object]:
    """The head of a laboratory's record. Without a number, it gets one that the same result always gives."""
    given, tabled = settings.report, {tabled_at(one.absolute.reference_K) for one in plateaus if one.absolute}
    days = [] if source.start_s is None else [_utc(source.start_s + one.limits_s.start_s)[:10] for one in plateaus]
    from_table = settings.reference_K is None and None not in tabled
    particulars = {
        "Report": given.number or hashlib.sha256(msgspec.json.encode(result)).hexdigest()[:12],
        "Laboratory": given.laboratory,
        "Lamp": lamp,
        "Measured on": given.measured_on or " to ".join(dict.fromkeys(sorted(days)[:1] + sorted(days)[-1:])),
        "Issued on": given.issued_on,
        "Method": given.method or method,
        "Source of the reference value": given.reference_source
        or (", ".join(sorted({one.source for one in tabled if one})) if from_table else "not stated" * bool(tabled)),
    }
    return {name: value for name, value in particulars.items() if value}


def _render(template: str, source: Source, **values: Any) -> str:
    def moment(time_s: float) -> str:
        return f"{time_s:.1f} s" if source.start_s is None else _utc(source.start_s + time_s)

    made = _utc(datetime.datetime.now(datetime.UTC).timestamp())
    return _templates().get_template(template).render(source=source, moment=moment, made=made, **values)


@cache
def _templates() -> jinja2.Environment:
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader("meltwatch.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.globals.update(utc=_utc, version=__version__, method_names=METHODS)
    templates.filters.update(
        number=rounding.number, figures=rounding.two_figures, beside=rounding.beside, explained=explained
    )
    return templates


def _utc(unix_s: float) -> str:
    try:
        return datetime.datetime.fromtimestamp(unix_s, datetime.UTC).strftime("%Y-%m-%d %H:%M:%S UTC")
    except (OverflowError, ValueError, OSError):
        return f"{unix_s:.1f} s"


def _embedded(figure: Figure) -> str:
    return "data:image/svg+xml;base64," + base64.b64encode(figures.image(figure)).decode()


def _set_values(settings: Mapping[str, Any]) -> dict[str, str]:
    return {
        key: value if isinstance(value, str) else msgspec.json.format(msgspec.json.encode(value), indent=0).decode()
        for key, value in settings.items()
        if value not in (None, [], {})
    }


def _budget_points(result: Transfer) -> list[IrradiancePoint]:
    found = [point for point in result.spectrum if point.budget]
    at_nm = np.array([point.wavelength_nm for point in found])
    return [found[index] for index in sorted({int(abs(at_nm - nm).argmin()) for nm in _BUDGET_NM})]


def _plateau(record: PlateauRecord) -> dict[str, Any]:
    plateau, samples = record.plateau, record.samples
    settings = _set_values(msgspec.to_builtins(plateau.settings or record.settings.for_plateaus()))
    instrument = record.instrument.model_dump(
        mode="json", exclude_defaults=True, exclude={"coefficient_shifts", "coefficient_slopes"}
    )
    if plateau.channel == "photodiode" and plateau.calibration != PhotodiodeScale(record.settings).label:
        instrument = {}  # these constants belong to a later calibration
    settings |= _set_values({f"{plateau.channel}.{key}": value for key, value in instrument.items()})
    liquidus_K = None if plateau.liquidus_K is None else record.calibrated_K(np.array(plateau.liquidus_K))
    return {
        "plateau": plateau,
        "plot": _embedded(figures.plateau_figure(record)) if len(record.readings) else None,
        "required_s": (plateau.settings or record.settings).required_s,
        "calibrated_liquidus_K": None if liquidus_K is None else liquidus_K.tolist(),
        "objection": record.objection,
        "marks": record.marks,
        "identity": {
            key.replace("_", " "): text for key, text in msgspec.structs.asdict(plateau.identity).items() if text
        },
        "signal_unit": record.signal_unit,
        "settings": settings,
        "samples": len(samples),
        "flagged": len(samples) - len(samples.usable()),
        "span_s": (float(samples.time_s.min()), float(samples.time_s.max())) if len(samples) else None,
        "sha256": sha256(samples.time_s, samples.value),
    }
