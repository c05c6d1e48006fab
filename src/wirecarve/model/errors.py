"""The exception for "cannot run". A problem in the traffic is a finding instead."""


class WirecarveError(Exception):
    """The run cannot start or go on. The message is one line that names the cause."""
