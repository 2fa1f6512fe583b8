"""XML downloads, read as a stream and with no entities."""

import re
from collections.abc import Iterator
from pathlib import Path
from xml.etree.ElementTree import Element, ParseError

from defusedxml import DefusedXmlException
from defusedxml.ElementTree import iterparse

from gridsettle.errors import InputError
from gridsettle.files.limits import MAX_EXPORT_BYTES, check_size


def is_xml(path: Path) -> bool:
    """Whether the file is XML, other than a web page."""
    check_size(path, MAX_EXPORT_BYTES)
    with path.open("rb") as file:
        head = file.read(4096).replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe \t\r\n")
    return head.startswith(b"<") and not re.search(rb"<(?:!doctype )?html|<table", head, re.IGNORECASE)


def elements(path: Path) -> Iterator[Element]:
    """Each element once it is complete, with namespaces taken off its tag."""
    try:
        with path.open("rb") as file:
            for _, element in iterparse(file, forbid_dtd=True):
                element.tag = element.tag.rpartition("}")[2]
                yield element
    except DefusedXmlException as error:
        raise InputError(path, "XML that declares a document type or entities is not read") from error
    except ParseError as error:
        raise InputError(
            path, f"the XML is damaged: {str(error).partition(':')[0]}", error.position[0]
        ) from error
    except (LookupError, ValueError) as error:
        raise InputError(
            path, "the XML declares an encoding that cannot be read; save it as UTF-8"
        ) from error
