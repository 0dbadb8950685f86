"""Reads tables as the command line does."""

from leanmeans.io.tables.opening import open_sources
from leanmeans.io.tables.source import Reading
from leanmeans.io.tables.table import read_table


def read_paths(*paths, columns=None, weights=None, **reading):
    with open_sources(paths, Reading(**reading)) as sources:
        return read_table(sources, Reading(**reading), columns, weights)
