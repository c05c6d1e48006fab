"""XML from the wire: no DTD, no entities, no external references, bounded in depth and size."""

from xml.etree.ElementTree import Element, ParseError, TreeBuilder

from defusedxml import DefusedXmlException
from defusedxml.ElementTree import DefusedXMLParser

from wirecarve.model.options import Limits


class XmlError(ValueError):
    """The text was refused or is damaged. `partial` is the tree as far as it could be read."""

    def __init__(self, reason: str, partial: Element | None) -> None:
        super().__init__(reason)
        self.partial = partial


class _BoundedBuilder(TreeBuilder):
    def __init__(self, limits: Limits, prefixes: dict[str, set[str]]) -> None:
        super().__init__()
        self.root: Element | None = None
        self._limits, self._prefixes = limits, prefixes
        self._depth = self._count = 0

    def start(self, tag: str, attributes: dict[str, str], /) -> Element:
        self._depth += 1
        self._count += 1
        if self._depth > self._limits.nesting:
            raise ParseError(f"its elements nest deeper than {self._limits.describe('nesting')}")
        if self._count > self._limits.tree_nodes:
            raise ParseError(f"it has more elements than {self._limits.describe('tree_nodes')}")
        element: Element = super().start(tag, attributes)
        if self.root is None:
            self.root = element
        return element

    def end(self, tag: str, /) -> Element:
        self._depth -= 1
        return super().end(tag)

    def start_ns(self, prefix: str, uri: str) -> None:
        self._prefixes.setdefault(prefix, set()).add(uri)


def parse_xml(data: bytes | str, limits: Limits, prefixes: dict[str, set[str]] | None = None) -> Element:
    """The root element. `prefixes` receives the namespaces declared for each prefix, for names that occur as text."""
    builder = _BoundedBuilder(limits, {} if prefixes is None else prefixes)
    parser = DefusedXMLParser(target=builder, forbid_dtd=True)
    try:
        parser.feed(data)
        root: Element = parser.close()
    except DefusedXmlException as error:
        raise XmlError("it has a DTD or an entity, which are refused", builder.root) from error
    except (ParseError, ValueError, LookupError) as error:  # The last two come from a bad encoding declaration.
        raise XmlError(str(error), builder.root) from error
    return root


def local_name(element: Element) -> str:
    return element.tag.rpartition("}")[2]
