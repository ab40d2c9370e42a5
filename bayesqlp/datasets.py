"""Data sets by name: built-in ones, the papers' own, and downloads."""

from bayesqlp.data.catalogue import available, catalogue, download, load

__all__ = ["available", "catalogue", "download", "load"]
