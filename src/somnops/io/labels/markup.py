"""Parsing the XML that Profusion and NSRR files are written in."""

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
    return source.head.lstrip(b"\xef\xbb\xbf\xff\xfe\0 \t\r\n").startswith(b"<")


def has_root(source: Source, tag: str) -> bool:
    """Tell whether the file is XML with this element, without parsing it."""
    return is_xml(source) and f"<{tag}" in read_text(source.path)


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


def refuse(source: Source) -> NoReturn:
    """Refuse XML of any other kind."""
    parse(source)
    raise source.error(
        "this XML is neither Profusion (CMPStudyConfig) nor NSRR (PSGAnnotation). "
        "Export the stages as one of those, or as a table."
    )
