# Another name for the library's default, under which its results are stored.
defaults:
  - mupax_adaptive
