"""The built-in methods. Each subpackage is a plugin of the entry-point group ``mfcore``."""
