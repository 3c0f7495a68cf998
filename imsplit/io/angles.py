"""Angles as people give them: a range, an array file, or a list saved by hand or from a spreadsheet."""

import codecs
import math
import re
import unicodedata
from pathlib import Path

import numpy as np

from imsplit.io.containers import FORMATS, open_container
from imsplit.io.files import format_of, pickled, reading
from imsplit.io.sources import Source, is_list

ANGLE_NAME = r"[^/]*(angle|theta)[^/]*"
_NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)(e[+-]?\d+)?|[+-]?(nan|inf)", re.IGNORECASE)
_ANGLE_HEADING = re.compile(r"angle|theta|deg|rad|winkel|°|θ", re.IGNORECASE)
_RADIANS = re.compile(r"(?<![a-z])rad(ians?)?(?![a-z])", re.IGNORECASE)

Line = tuple[int, str]  # with its number in the file


def angle_range(text: str, views: int) -> np.ndarray | None:
    """Evenly spaced angles if the text is START:STOP, and None if it names a file."""
    if ":" not in text or re.search(r"[/\\]", text) or Path(text).exists():
        return None
    try:
        start, stop = map(float, text.split(":"))
    except ValueError:
        start = stop = math.nan
    if not math.isfinite(stop - start) or start == stop:
        raise ValueError(
            f"the angles {text!r} are no range; give START:STOP in degrees, such as 0:180, or a file"
        )
    return np.linspace(start, stop, views, endpoint=False)


def read_angles(path: Path) -> np.ndarray:
    """The file's angles in degrees. They are taken as radians only where the file says so."""
    format = format_of(path)
    if format == "pickle":
        raise pickled(path)
    if format not in FORMATS:
        with reading(path):
            text = _decode(path.read_bytes())
        return _parse(text, path)
    container = open_container(path, format)
    names = container.matching(ANGLE_NAME, is_list) or container.matching(".*", is_list)
    return in_degrees(
        container.real(container.choose(names, "the angles", "save them in a file of their own"))
    )


def in_degrees(source: Source) -> np.ndarray:
    angles = source.whole().astype(np.float64).ravel()
    return np.degrees(angles) if _RADIANS.search(source.attributes.get("units", "")) else angles


def _decode(data: bytes) -> str:
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return data.decode("utf-32")
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return data.decode("utf-16")
    if data.count(0) > len(data) / 3:  # UTF-16 without its mark
        return data.decode("utf-16-le" if data[0] else "utf-16-be")
    try:
        return data.decode("utf-8-sig")
    except UnicodeDecodeError:  # digits are the same in every code page
        return data.decode("latin-1")


def _parse(text: str, path: Path) -> np.ndarray:
    text = unicodedata.normalize("NFKC", text.replace("º", "°")).replace("\N{MINUS SIGN}", "-")
    text = re.sub("[\ufeff\u200b\x1a]", "", text)
    heading = ""
    lines: list[Line] = []
    for number, line in enumerate(text.splitlines(), 1):
        content = re.sub(r"#.*|^\s*(%|//).*|[\[\]']|(?<=\d) ?(°|deg(rees?)?\b)", "", line).strip()
        if _holds_numbers(content) or (lines and re.search(r"\w", content)):
            lines.append((number, content))
        elif not lines and re.search(r"\w", line):
            heading = line.strip().lstrip("#% ")
    if not lines:
        raise ValueError(f"{path} holds no angles; give a list of numbers in degrees")
    separator = _separator(heading, lines)
    rows = [_fields(line, separator) for _, line in lines]
    column = _column(rows, _fields(heading, separator), path)
    angles = []
    for (number, line), row in zip(lines, rows, strict=True):
        fields = row if column is None else row[column : column + 1]
        if not fields or not all(map(_NUMBER.fullmatch, fields)) or not np.isfinite(_values(fields)).all():
            raise ValueError(f"line {number} of {path} is {line[:40]!r}, not an angle; correct or remove it")
        angles += _values(fields)
    titles = _fields(heading, separator)
    title = titles[column] if column is not None and len(titles) == len(rows[0]) else heading
    return np.degrees(angles) if _RADIANS.search(title) and "deg" not in title.lower() else np.array(angles)


def _holds_numbers(line: str) -> bool:
    """Whether a line is data: numbers only, or a file name or a label and then numbers."""
    first, *others = [field for field in re.split(r'[\s,;|"]+', line) if field] or [""]
    labelled = others and re.search(r"\d", first)
    return all(map(_NUMBER.fullmatch, others)) and bool(_NUMBER.fullmatch(first) or labelled)


def _separator(heading: str, lines: list[Line]) -> str:
    texts = [re.sub(r'"[^"]*"', "0", line) for _, line in lines]
    for mark in ";\t|":
        if any(mark in text for text in texts):
            return re.escape(mark)
    words = [word for text in texts for word in text.split()]
    if not any("," in word for word in words):
        return r"\s"
    if not all(re.fullmatch(r"[+-]?\d+(,\d+)?([eE][+-]?\d+)?", word) for word in words):
        return ","
    # Each comma stands between two whole numbers: a decimal mark, unless these are a count and an angle.
    pairs = [text.split(",") for text in texts]
    if any(len(pair) != 2 or not re.fullmatch(r"0|[1-9]\d*", pair[1]) for pair in pairs) or len(words) > len(
        texts
    ):
        return r"\s"
    first, second = np.array(pairs, float).T
    if _is_count(first) and len(set(second)) > 1:
        return ","
    titles = heading.split(",")
    named = len(titles) == 2 and sum(bool(_ANGLE_HEADING.search(title)) for title in titles) == 1
    return "," if named else r"\s"


def _fields(line: str, separator: str) -> list[str]:
    line = re.sub(r'"([^"]*)"', lambda quoted: re.sub(r"(?<=\d),(?=\d)", ".", quoted[1]), line)
    return [field.strip() for field in re.split(separator, line) if field.strip()]


def _column(rows: list[list[str]], titles: list[str], path: Path) -> int | None:
    """The column of a table that holds the angles; None if all the numbers are angles, in reading order."""
    width = len(rows[0])
    if len(rows) == 1 or width == 1:
        if len(rows) > 1 and any(len(row) > 1 for row in rows):
            raise ValueError(f"some lines of {path} hold one value and some several; give one angle a line")
        return None
    named = [index for index, title in enumerate(titles) if _ANGLE_HEADING.search(title)]
    if len(titles) == width and len(named) == 1:
        return named[0]
    numeric = [index for index in range(width) if _NUMBER.fullmatch(rows[0][index])]
    if len(numeric) == 1:
        return numeric[0]
    if all(_NUMBER.fullmatch(field) for row in rows for field in row):
        steps = np.diff(_values([field for row in rows for field in row]))
        if (steps > 0).all() or (steps < 0).all():  # one list, wrapped over several lines
            return None
        if width == 2 and _is_count(np.array(_values([row[0] for row in rows]))):
            return 1
    raise ValueError(f"{path} has {width} columns; head the one to use 'angle', or keep only that one")


def _values(fields: list[str]) -> list[float]:
    return [float(field.replace(",", ".")) for field in fields]


def _is_count(values: np.ndarray) -> bool:
    return bool(values[0] in (0, 1) and (np.diff(values) == 1).all())
