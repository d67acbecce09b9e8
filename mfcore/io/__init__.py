"""Reading panels from files, frames and labelled arrays."""
