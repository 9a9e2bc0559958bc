"""JSON and XML feeds (GBFS, GeoJSON, TfL's two, Oslo's old one) as flat records."""

import json
import re
from typing import Any

import pandas as pd

from gbmep._errors import InputError


def parse_feed(text: str, name: str) -> pd.DataFrame:
    """The longest list of records in a document, one row each, with numbers kept as text."""
    if re.match(r"(?i)\s*<(!doctype )?html", text):
        raise InputError(f"{name} is a web page, not data. Fetch the file itself.")
    try:
        if text.lstrip().startswith("<"):
            records = _xml_records(text, name)
        else:
            records = _longest_list(json.loads(text, parse_float=str, parse_int=str))
        return pd.DataFrame([_flatten(record) for record in records])
    except (json.JSONDecodeError, SyntaxError, RecursionError) as error:
        raise InputError(
            f"{name} is neither a table nor valid JSON or XML ({error}). Fetch it again."
        ) from error


def _xml_records(text: str, name: str) -> list[dict[str, Any]]:
    from defusedxml import DefusedXmlException, ElementTree

    try:
        root = ElementTree.fromstring(text.lstrip())
    except DefusedXmlException as error:
        raise InputError(
            f"{name} declares XML entities, which are never expanded. Remove its DOCTYPE."
        ) from error
    parents = [element for element in root.iter() if any(len(e) or e.attrib for e in element)]
    return [
        {**record.attrib, **{field.tag.rpartition("}")[2]: field.text for field in record}}
        for record in max(parents, key=len, default=[])
    ]


def _longest_list(document: Any) -> list[dict[str, Any]]:
    if isinstance(document, list):
        return [item for item in document if isinstance(item, dict)]
    if isinstance(document, dict):
        return max(map(_longest_list, document.values()), key=len, default=[])
    return []


def _flatten(record: dict[str, Any]) -> dict[str, Any]:
    """Lift nested fields to the top. An outer field wins over an inner one of the same name."""
    outer: dict[str, Any] = {}
    inner: dict[str, Any] = {}
    for key, value in record.items():
        if isinstance(value, dict):
            inner |= _flatten(value)
        elif not isinstance(value, list):
            outer[key] = value
        elif key == "coordinates" and len(value) > 1 and isinstance(value[0], str):  # GeoJSON
            outer["lon"], outer["lat"] = value[:2]
        else:
            for item in value:
                if isinstance(item, dict) and "key" in item:  # TfL's additionalProperties
                    inner[str(item["key"])] = item.get("value")
                elif isinstance(item, dict) and "text" in item:  # GBFS 3's translations
                    outer.setdefault(key, item["text"])
    if isinstance(outer.get("id"), str):
        outer["id"] = re.sub("^BikePoints_", "", outer["id"])
    return inner | outer
