"""The version of the package and of the report's format."""

VERSION = "0.1.0"
REPORT_SCHEMA = 1
