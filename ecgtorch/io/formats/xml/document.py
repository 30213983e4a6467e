"""From a file to its XML tree and the reader for it. No entity is expanded and no other file is loaded."""

import re
from itertools import chain
from xml.etree.ElementTree import Element, ParseError, TreeBuilder

from ecgtorch.errors import ECGError, NotARecording
from ecgtorch.extras import require
from ecgtorch.io import limits
from ecgtorch.io.files import File
from ecgtorch.io.foreign import EXTRA
from ecgtorch.io.formats.xml.aecg import aecg_source
from ecgtorch.io.formats.xml.muse import muse_source
from ecgtorch.io.source import Source
from ecgtorch.io.text.decoding import check_packed_size, text_blocks

_READERS = {"RestingECG": muse_source, "AnnotatedECG": aecg_source}
_UNREAD = {
    "restingecgdata": "Philips",
    "CardiologyXML": "GE CardioSoft",
    "sapphire": "GE Sapphire",
    "ECG": "Mortara or another maker",
    "Workbook": "Excel 2003",
}
_ADVICE = "Export it as GE MUSE XML, HL7 aECG, DICOM or CSV."


def is_xml(start: str) -> bool:
    """Whether a text begins with markup."""
    return bool(re.match(r"\s*<([?!]|[A-Za-z][\w:.-]*(\s*/?>\s*<|\s+[\w:.-]+\s*=))", start))


class _Builder(TreeBuilder):
    """Drops namespaces, and stops at a root that has no reader."""

    has_root = False

    def start(self, tag: str, attrs: dict[str, str]) -> Element:
        tag = tag.rpartition("}")[2]
        if not self.has_root and tag not in _READERS:
            if tag in _UNREAD:
                raise ECGError(f"It is XML of {_UNREAD[tag]}, which is not read. {_ADVICE}")
            raise NotARecording(
                f"It is XML or HTML without an ECG that is read. {_ADVICE}", "XML without an ECG"
            )
        self.has_root = True
        return super().start(tag, attrs)

    def end(self, tag: str) -> Element:
        return super().end(tag.rpartition("}")[2])


def open_xml(file: File) -> Source:
    """Open a MUSE or aECG file. Its bytes decide the encoding, since editors leave the declared one behind."""
    defused = require("defusedxml.ElementTree", EXTRA)
    check_packed_size(file)
    parser = defused.XMLParser(target=_Builder())
    parser.parser.specified_attributes = True  # a DTD's default would be copied into every element
    blocks, size = text_blocks(file), 0
    first = next(blocks, "")
    try:
        for block in chain([first.lstrip()], blocks):
            size += len(block)
            limits.check_values(size)
            parser.feed(block)
        root = parser.close()
    except ECGError:
        raise
    except ParseError as error:  # whose own message may quote the file
        line = error.position[0] + first.count("\n", 0, len(first) - len(first.lstrip()))
        raise ECGError(
            f"Its XML is truncated or damaged in line {line}. Export it again, without editing it."
        ) from None
    except ValueError:
        raise ECGError(
            "Its XML defines entities, which are never expanded. Export it without them."
        ) from None
    return _READERS[root.tag](root, file.stem)
