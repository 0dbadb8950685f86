"""Pickles find a class by its module, and those of `quantize`'s results may name this one."""

from leanmeans.methods.images.palette import Quantized

__all__ = ["Quantized"]
