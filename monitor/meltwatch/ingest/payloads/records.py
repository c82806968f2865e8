"""Plain data as a flat run of records, one for each reading."""

from collections.abc import Iterator
from fnmatch import fnmatchcase
from typing import Any, TypeAlias

from meltwatch.errors import InputError
from meltwatch.ingest.payloads.documents import Line, is_stamp, label_fields
from meltwatch.settings.sources import SourceSettings

Record: TypeAlias = dict[str, Any]
MISSING: Any = object()
ARRIVAL = "\0arrival"  # a key for a time that counts from the arrival; no sender uses it

_ENVELOPES = ("metrics", "samples", "readings", "records", "data", "values", "points", "payload", "d")
_SENML_ONLY = frozenset({"bn", "bt", "bu", "bv", "bver", "n"})
_SENML_RELATIVE_S = 2**28  # RFC 8428, 4.5.3: smaller times count from now


def look_up(item: Any, path: str) -> Any:
    """The part at a dotted path, or MISSING. Keys match in any letter case, and lists count from 0."""
    if isinstance(item, dict) and path in item:
        return item[path]
    for step in path.removeprefix("$.").replace("[", ".").replace("]", "").strip(".").split("."):
        if isinstance(item, dict):
            key = step if step in item else next((key for key in item if key.lower() == step.lower()), step)
            item = item.get(key, MISSING)
        elif isinstance(item, list) and step.isdecimal() and int(step) < len(item):
            item = item[int(step)]
        else:
            return MISSING
    return item


def find(record: Record, path: str) -> Any:
    """As `look_up`, and also among the fields and tags of a Telegraf or Influx point."""
    for part in (record, record.get("fields"), record.get("tags")):
        if (found := look_up(part, path)) is not MISSING:
            return found
    return MISSING


def records(documents: list[Any], source: SourceSettings, now_s: float) -> Iterator[Record]:
    """Those that the source's `match` selects."""
    for document in documents:
        shared = {}
        if source.records:
            shared, document = _scalars(document), look_up(document, source.records)
        if document is MISSING:
            continue
        is_pack = source.format == "senml" or _is_senml(document)
        for record in _senml(document, now_s) if is_pack else _flatten(document, shared, source):
            if all(fnmatchcase(str(find(record, path)), str(wanted)) for path, wanted in source.match.items()):
                yield record


def _scalars(item: Any) -> Record:
    if not isinstance(item, dict):
        return {}
    return {key: part for key, part in list(item.items())[:64] if not isinstance(part, list | dict)}


def _flatten(item: Any, shared: Record, source: SourceSettings) -> Iterator[Record]:
    if isinstance(item, dict):
        if source.value is None or find(item, str(source.value)) is MISSING:
            for key, part in item.items():
                nested = isinstance(part, dict) or (
                    isinstance(part, list) and part and isinstance(part[0], dict | list)
                )
                if nested and key.lower() in _ENVELOPES and look_up(item, "value") is MISSING:
                    yield from _flatten(part, shared | _scalars(item), source)
                    return
        yield shared | item if shared else item
    elif not isinstance(item, list):
        yield shared | {"value": item}
    elif item and isinstance(item[0], dict | list):
        for part in item:
            yield from _flatten(part, shared, source)
    elif isinstance(source.value, int):
        yield shared | {str(number): field for number, field in enumerate(item, 1)}
    elif isinstance(item, Line) or any(map(is_stamp, item[:2])) or len(item) == 2:
        yield shared | label_fields(item)
    else:
        yield shared | {"value": item}


def _is_senml(document: Any) -> bool:
    first = document[0] if isinstance(document, list) and document else document
    if not isinstance(first, dict) or "value" in first:
        return False
    return not _SENML_ONLY.isdisjoint(first) and ("v" in first or not _SENML_ONLY.isdisjoint(first.keys() - {"n"}))


def _senml(pack: Any, now_s: float) -> Iterator[Record]:
    base: Record = {}
    for entry in pack if isinstance(pack, list) else [pack]:
        if not isinstance(entry, dict):
            raise InputError("Not SenML, which is an array of objects.")
        base |= {key: entry[key] for key in ("bn", "bt", "bu", "bv") if key in entry}
        if entry.keys().isdisjoint(("v", "vs", "vb", "vd", "n")):
            continue
        numbers = (base.get("bt", 0), entry.get("t", 0), base.get("bv", 0))
        if any(type(number) not in (int, float) for number in numbers):
            raise InputError("Not SenML: bt, t and bv are numbers.")
        time_s, reading = numbers[0] + numbers[1], entry.get("v")
        if type(reading) in (int, float):
            reading += numbers[2]
        name = f"{base.get('bn', '')}{entry.get('n', '')}"
        record = {name: reading, str(entry.get("n", "")): reading, "name": name, "value": reading}
        record["unit"] = entry.get("u", base.get("bu"))
        yield record | ({"t": time_s} if time_s >= _SENML_RELATIVE_S else {ARRIVAL: now_s + time_s})
