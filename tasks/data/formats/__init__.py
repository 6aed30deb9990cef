"""Readers that turn one file into an array, for the data sets and for `mupax explain`."""
