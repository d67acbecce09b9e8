"""The data, its labels, and every pass over it."""

from mfcore.panel.labels import Labels
from mfcore.panel.panel import Panel

__all__ = ["Labels", "Panel"]
