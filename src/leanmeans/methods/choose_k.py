"""Pickles find a class by its module, and those of `choose_k`'s results may name this one."""

from leanmeans.methods.choosing.result import KChoice

__all__ = ["KChoice"]
