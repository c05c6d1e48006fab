"""Windows Media multicast ([MS-MSB]): from datagrams to one ASF file for each playlist entry."""

from wirecarve.analyzers.broadcast.analyzer import Analyzer as Analyzer

__all__: list[str] = []
