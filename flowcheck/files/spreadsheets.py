"""Where `Reading` was; import it from `flowcheck.files.tables`."""

from flowcheck.files.tables import Reading

__all__ = ["Reading"]
