"""Parsing the XML that several scoring programs write."""

import re
from datetime import datetime
from typing import NoReturn
from xml.etree.ElementTree import Element, ParseError

from defusedxml import DefusedXmlException
from defusedxml.ElementTree import fromstring

from somnops.io.labels.record import LONGEST_S
from somnops.io.labels.source import Source
from somnops.io.labels.spans import seconds
from somnops.io.text import read_text


def is_xml(source: Source) -> bool:
    """Tell XML by its first character, in any encoding."""
    return source.first_character == "<"


def has_root(source: Source, tag: str) -> bool:
    """Tell whether the file is XML with this element, without parsing it."""
    return is_xml(source) and bool(re.search(rf"<(\w+:)?{tag}\b", read_text(source.path)))


def parse(source: Source) -> Element:
    """Return the root element, with namespaces removed."""
    try:
        root: Element = fromstring(read_text(source.path).lstrip())
    except DefusedXmlException:
        raise source.error(
            "it declares XML entities, which are never expanded. Export it without them."
        ) from None
    except ParseError as error:
        raise source.error(f"the XML is damaged ({error}). Export it again.") from None
    for element in root.iter():
        element.tag = element.tag.rpartition("}")[2]
    return root


def epoch_length_s(source: Source, root: Element) -> float | None:
    """Return `EpochLength`, if there is one."""
    if (text := root.findtext(".//EpochLength")) is None:
        return None
    if not 0 < (epoch_s := seconds(source, text, "EpochLength", "")) <= LONGEST_S:
        raise source.error(f"an EpochLength of {epoch_s:g} s is impossible. Correct it.")
    return epoch_s


def start_time(source: Source, parent: Element, path: str) -> datetime | None:
    """Return the ISO date and time in an element, if there is one, as the local clock showed it."""
    if not (text := parent.findtext(path, "").strip()):
        return None
    try:
        return datetime.fromisoformat(text).replace(tzinfo=None)
    except ValueError:
        source.warn(f"its {path} is not a date, so its times count from the first sample.")
        return None


def refuse(source: Source) -> NoReturn:
    """Refuse XML of any other kind."""
    parse(source)
    raise source.error(
        "this XML is neither Profusion (CMPStudyConfig), NSRR (PSGAnnotation), Sleepware "
        "(PatientStudy) nor Wonambi (annotations). "
        "Export the stages as one of those, or as a table."
    )
