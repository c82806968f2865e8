"""A payload's bytes as plain data: JSON and its near misses, Influx line protocol, or lines of text."""

import codecs
import contextlib
import json
import re
from typing import Any

import msgspec
import numpy as np

from meltwatch.errors import InputError
from meltwatch.ingest.numbers import parse_number, split_quantity
from meltwatch.ingest.stamps import form_of
from meltwatch.model.units import find_unit
from meltwatch.settings.sources import LimitSettings

_STRING = r'"(?:[^"\\]|\\.)*+"?'
_LOOSE_TOKEN = re.compile(rf"{_STRING}|'[^']*+'|[^\s\[\]{{}},:\"']++|,\s*+(?=[\]}}])", re.DOTALL)
_JSON_WORD = re.compile(r"-?(?:0|[1-9]\d*)(?:\.\d+)?(?:[eE][-+]?\d+)?|true|false|null")
_NAME = r"(?:[^\s,=\\]|\\.)++"
_PAIR = re.compile(rf"({_NAME})=({_STRING}|{_NAME})")
_INFLUX = re.compile(
    rf"(?P<name>{_NAME})(?P<tags>(?:,{_NAME}={_NAME})*+) (?P<fields>(?:,?{_PAIR.pattern})++)(?: (?P<time>-?\d+))?"
)
_LABELLED = re.compile(r"(?:^|[\s,;&]+)([^\W\d]\w{0,40}) ?[=:] ?")
_ZEROS = str.maketrans("123456789", "0" * 9)
_HUGE_INTEGER = "0" * 30  # NumPy cannot take every such integer as a float
_TWO_NUMBERS = re.compile(r"\d \d")
_SCPI_NUMBER = re.compile(r"[-+]\d\.\d+E[-+]\d+")


class Line(list[str]):
    """The fields of one line of text."""


def parse(payload: bytes, form: str, limits: LimitSettings) -> list[Any]:
    """One item for each JSON document or line."""
    text = _text(payload).strip("\0\x02\x03 \t\r\n")
    if not text:
        raise InputError("No reading: the message is empty.")
    if form in ("json", "senml") or (form == "auto" and text[0] in '{["'):
        return _json(text, limits)
    lines = re.split(r"[\r\n]+", text, maxsplit=limits.max_batch)
    if len(lines) > limits.max_batch:
        raise too_many(limits)
    if any(len(line) > 4096 for line in lines):
        raise InputError("A line of more than 4096 characters is not a reading. Send one reading a line, or JSON.")
    return [_line(line.strip(), form) for line in lines if line.strip() and not line.startswith("#")]


def too_many(limits: LimitSettings) -> InputError:
    return InputError(f"More than {limits.max_batch} readings in one message. Send fewer, or raise limits.max_batch.")


def _text(payload: bytes) -> str:
    if len(payload) > 4 and int.from_bytes(payload[:4]) == len(payload) - 4:
        payload = payload[4:]  # LabVIEW's Flatten To String puts the length first
    if payload.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        text = payload.decode("utf-16", "replace")
    elif len(payload) >= 4 and len(payload) % 2 == 0 and payload[1:4:2] == b"\0\0" and all(payload[0:4:2]):
        text = payload.decode("utf-16-le", "replace")
    else:
        try:
            text = payload.decode("utf-8-sig")
        except UnicodeDecodeError:
            text = payload.replace("℃".encode("gbk"), b"\xb0C").decode("cp1252", "replace")
    packed = len(payload) in (4, 8) and not re.search(r"\d", text)  # a float as it lies in memory
    if re.search(r"[\0-\x08\x0e-\x1f]", (text if packed else text.rstrip("\0")).strip("\x02\x03\r\n")):
        raise InputError("The message is binary. Send text or JSON; in LabVIEW, format the number as a string.")
    return text


def _json(text: str, limits: LimitSettings) -> list[Any]:
    openings = text.count("[") + text.count("{")
    if openings > limits.max_nesting:
        codes = np.frombuffer(re.sub(_STRING, "", text).encode(errors="replace"), np.uint8) | 0x20  # [ becomes {
        steps = (codes == ord("{")).astype(np.int8) - (codes == ord("}"))
        if steps.cumsum(dtype=np.int32).max(initial=0) > limits.max_nesting:
            raise InputError(
                f"JSON nested more than {limits.max_nesting} deep. Flatten it, or raise limits.max_nesting."
            )
    # Far more parts than a full batch has: parsing them first would hold up the other stations.
    if text.count(",") + 2 * openings > 20 * limits.max_batch + 10_000:
        raise too_many(limits)
    with contextlib.suppress(ValueError, msgspec.MsgspecError):
        if _HUGE_INTEGER not in text.translate(_ZEROS):
            return [msgspec.json.decode(text)]  # one strict document, as most are, is read ten times as fast
    try:
        return _documents(text, limits)
    except json.JSONDecodeError as error:
        problem = f"{error.msg.removesuffix(' at')} at character {error.pos + 1}"
    try:
        return _documents(_LOOSE_TOKEN.sub(_repair, text), limits)
    except json.JSONDecodeError:
        if re.search(r":\s*-?\d+,\d", text):
            raise InputError("Not JSON: a number has a decimal comma. Send a point, or quote the number.") from None
        raise InputError(f"Not JSON: {problem}.") from None


def _integer(digits: str) -> int | float:
    return int(digits) if len(digits) < 30 else float(digits)


_DECODER = json.JSONDecoder(parse_int=_integer, strict=False)
_BETWEEN = re.compile(r"[\s,]*")


def _documents(text: str, limits: LimitSettings) -> list[Any]:
    documents, position = [], 0
    while position < len(text):
        try:
            document, position = _DECODER.raw_decode(text, position)
        except RecursionError:
            raise InputError("JSON nested too deep. Flatten it.") from None
        documents.append(document)
        if len(documents) > limits.max_batch:
            raise too_many(limits)
        if between := _BETWEEN.match(text, position):
            position = between.end()
        # Only objects and arrays follow each other; 3020,51 is not two documents.
        if position < len(text) and text[position] not in "{[":
            raise json.JSONDecodeError("Extra data", text, position)
    return documents


def _repair(token: re.Match[str]) -> str:
    """What printf and Python's repr make of JSON: bare nan and None, single quotes, a last comma."""
    word = token[0]
    if word[0] == ",":
        return ""
    if word[0] == '"' or _JSON_WORD.fullmatch(word):
        return word
    return json.dumps(word.strip("'"))


def _line(line: str, form: str) -> Any:
    if form != "text" and "=" in line and (point := _INFLUX.fullmatch(line)):
        return {
            "name": _unescape(point["name"]),
            "tags": {_unescape(key): _unescape(word) for key, word in _PAIR.findall(point["tags"])},
            "fields": {
                _unescape(key): re.sub(r"(?<=\d)[iu]$", "", word).strip('"')
                for key, word in _PAIR.findall(point["fields"])
            },
            "timestamp": point["time"],
        }
    if form == "influx":
        raise InputError("Not Influx line protocol, which reads: name,tag=a field=3020.51 1790000000000000000.")
    parts = _LABELLED.split(line)
    if len(parts) > 1 and not parts[0]:
        return dict(zip(parts[1::2], parts[2::2], strict=True))
    return Line(_fields(line))


def _unescape(text: str) -> str:
    return re.sub(r"\\([ ,=])", r"\1", text)


def _fields(line: str) -> list[str]:
    if re.search("[;\t]", line):
        return [field.strip() for field in re.split("[;\t]", line.rstrip(";"))]
    quantity = split_quantity(line)
    number = quantity and (parse_number(quantity[0]) or parse_number(quantity[0], ","))
    if quantity and number is not None and abs(number) < 1e9:
        return [line]
    fields, words = [field.strip() for field in line.rstrip(",").split(",")], line.split()
    if not is_stamp(fields[0]) and not any(word.endswith(",") for word in words):
        for count in (3, 2, 1):  # a stamp may hold spaces
            stamp = " ".join(words[:count])
            if len(words) > count and (form_of(stamp) or (count == 1 and "," not in stamp)):
                rest = " ".join(words[count:])
                one_reading = split_quantity(rest) and not _TWO_NUMBERS.search(rest)
                return [stamp, rest] if one_reading else [stamp, *words[count:]]
    return fields


def is_stamp(field: object) -> bool:
    """Whether a field can only be a time: a date, a clock time or a Unix time."""
    if isinstance(field, str):
        number = parse_number(field) or parse_number(field, ",")
        return form_of(field) is not None if number is None else is_stamp(number)
    return isinstance(field, int | float) and 1e9 <= field < 1e19


def label_fields(fields: list[Any]) -> dict[str, Any]:
    """Names for the fields of a line or an array, where their meaning is plain."""
    record = {}
    if len(fields) > 1 and is_stamp(fields[0]):
        record["t"], *fields = fields
    elif len(fields) == 2 and is_stamp(fields[1]):
        record["t"], fields = fields[1], fields[:1]
    if len(fields) == 2 and isinstance(fields[1], str) and find_unit(fields[1][:40]):
        record["unit"], fields = fields[1], fields[:1]
    # A SCPI meter sends its reading first, then such things as its own timer and status.
    first = split_quantity(fields[0]) if isinstance(fields[0], str) else None
    if len(fields) > 1 and not (first and _SCPI_NUMBER.fullmatch(first[0]) and not record):
        raise InputError(
            f"{len(fields)} fields, and no telling which is the reading, or whether a comma is a decimal mark. "
            "Send one number, or set `value` to the field's number in a [[source]]."
        )
    return record | {"value": fields[0]}
