"""With --export-http, an artifact of every HTTP body."""

from wirecarve.analyzers.http.export import Analyzer

__all__ = ["Analyzer"]
