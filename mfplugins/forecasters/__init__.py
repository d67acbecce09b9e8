"""Forecasters of a factor series."""

from mfcore import hookimpl
from mfplugins.forecasters.matrix import MatrixAr
from mfplugins.forecasters.vector import SeparateAr, Var


@hookimpl
def mfcore_parts() -> list[type]:
    return [Var, SeparateAr, MatrixAr]
