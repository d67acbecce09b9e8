"""The built-in methods. Each subpackage is an ordinary plugin of the entry-point group ``mfcore``."""
