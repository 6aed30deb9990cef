"""Rival methods and controls, one adapter a file, each a `mupax.Method`."""
