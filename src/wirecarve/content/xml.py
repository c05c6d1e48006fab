"""XML from the wire, under the limits of a run."""

from xml.etree.ElementTree import Element

from wirecarve.model.options import Limits
from wirecarve_layers.xmltree import XmlError as XmlError
from wirecarve_layers.xmltree import parse_tree


def parse_xml(data: bytes | str, limits: Limits, prefixes: dict[str, set[str]] | None = None) -> Element:
    """The root element, or `XmlError`. `prefixes` receives the namespaces declared for each prefix."""
    return parse_tree(data, prefixes, limits.nesting, limits.tree_nodes)


def local_name(element: Element) -> str:
    return element.tag.rpartition("}")[2]
