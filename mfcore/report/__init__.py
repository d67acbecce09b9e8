"""Results as tables, text, frames and figures."""
