"""Joint diagonalization of symmetric matrices that need not be definite."""

from mfcore import hookimpl
from mfplugins.diagonalizers.parts import Ffdiag, Pencil, Qdiag


@hookimpl
def mfcore_parts() -> list[type]:
    return [Ffdiag, Qdiag, Pencil]
