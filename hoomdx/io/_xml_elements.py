"""Splits a HOOMD 1 XML file into the elements of its configuration."""

from __future__ import annotations

import re
from dataclasses import dataclass, field
from typing import NoReturn
from xml.parsers import expat

from .._formats import text_file
from .._formats.text_file import Rows, quoted

_DECLARATION = re.compile(r"\s*<\?xml\s[^>]*>")
_ENCODING = re.compile(rb"""\s*<\?xml\s[^>]*encoding\s*=\s*["']([\w.-]+)["']""")


@dataclass
class Element:
    """An XML element. All names in it are in lower case, since old files have both Lx and lx."""

    filename: str
    name: str
    line: int
    attributes: dict[str, str]
    children: list[Element] = field(default_factory=list)
    pieces: list[str] = field(default_factory=list)
    last_line: int = 0

    def fail(self, cause: str) -> NoReturn:
        text_file.fail(self.filename, self.line, cause)

    def number(self, attribute: str, default: float | None = None) -> float:
        if attribute not in self.attributes:
            if default is None:
                self.fail(f"<{self.name}> has no {attribute}.")
            return default
        word = self.attributes[attribute].strip()
        if (value := text_file.number(word)) is None:
            self.fail(f"<{self.name}> has {attribute}={quoted(word)}, which is no finite number.")
        return value

    def rows(self) -> Rows:
        if self.children:
            self.children[0].fail(f"<{self.name}> holds values, and cannot hold other elements.")
        lines = "".join(self.pieces).split("\n")
        # Counted from the end tag, since the start tag may take several lines.
        first = max(self.line, self.last_line - len(lines) + 1)
        return Rows.of(self.filename, lines, first, comment=None)


def read_configuration(filename: str) -> Element:
    root = _parse(filename)
    if root.name != "hoomd_xml":
        root.fail(f"the root element is {quoted(root.name)}, and must be <hoomd_xml>.")
    found = [child for child in root.children if child.name == "configuration"]
    if len(found) != 1:
        (found[1] if found else root).fail(f"there must be one <configuration>, not {len(found)}.")
    return found[0]


def _declared_encoding(data: bytes) -> str | None:
    """The encoding that the XML declaration names, or None to detect it.

    A claim of UTF or ASCII is ignored, since editors recode a file and leave that in it.
    """
    match = _ENCODING.match(data)
    name = match[1].decode() if match else None
    return None if name is None or re.match("utf|(us-)?ascii", name, re.IGNORECASE) else name


def _parse(filename: str) -> Element:
    text = text_file.read(filename, _declared_encoding)
    # The text is decoded already, and expat would refuse a blank before the declaration.
    if match := _DECLARATION.match(text):
        text = "\n" * match[0].count("\n") + text[match.end() :]
    parser = expat.ParserCreate()
    stack = [Element(filename, "", 1, {})]

    def fail(cause: str) -> NoReturn:
        text_file.fail(filename, parser.CurrentLineNumber, cause)

    def start(name: str, attributes: dict[str, str]) -> None:
        if len(stack) > 16:
            fail("the elements are nested too deeply for a HOOMD XML file.")
        lowered = {key.lower(): value for key, value in attributes.items()}
        element = Element(filename, name.lower(), parser.CurrentLineNumber, lowered)
        stack[-1].children.append(element)
        stack.append(element)

    def end(name: str) -> None:
        stack.pop().last_line = parser.CurrentLineNumber

    def doctype(name: str, system: str | None, public: str | None, has_subset: int) -> None:
        # Entities are defined only here, so nothing can expand or name another file.
        if has_subset or system or public:
            fail("a DOCTYPE with definitions is refused, since entities can expand without limit.")

    parser.buffer_text, parser.buffer_size = True, 1 << 20
    parser.StartElementHandler, parser.EndElementHandler = start, end
    parser.StartDoctypeDeclHandler = doctype
    parser.CharacterDataHandler = lambda data: stack[-1].pieces.append(data)
    parser.CommentHandler = lambda data: stack[-1].pieces.append("\n" * data.count("\n"))
    try:
        parser.Parse(text.encode(errors="surrogatepass"), True)
    except expat.ExpatError as error:
        where = f" inside <{stack[-1].name[:60]}>" if len(stack) > 1 else ""
        cause = expat.ErrorString(error.code)
        text_file.fail(filename, error.lineno, f"the XML is faulty{where}: {cause}.")
    return stack[0].children[0]
