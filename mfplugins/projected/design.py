"""The Gaussian simulation design."""

from typing import ClassVar

import attrs

from mfplugins.shared import references
from mfplugins.shared.simulation import UniformLoadings


@attrs.frozen
class GaussianDesign(UniformLoadings):
    """Uniform loadings, AR(1) factors, and Gaussian noise with correlations ``1 / d_k``.

    The defaults are Setting A. Setting D has ``factor_mean=1``, and Setting F ``cell_mean=1``.
    """

    name: ClassVar[str] = "gaussian"
    reference: ClassVar[str] = f"{references.PROJECTED}, sections 4.1 and 4.5"
