"""Each protocol's wording for the summary: `describe(artifact)` and `overview(report)` yield plain lines."""

__all__: list[str] = []
