"""Small pieces of wording that every view shares."""

from wirecarve.model.wording import byte_size as byte_size
from wirecarve.model.wording import counted as counted
from wirecarve.model.wording import printable as printable
