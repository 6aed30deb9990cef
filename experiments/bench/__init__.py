"""`mupax bench`: speed, memory and map quality, each as a ratio within one run."""
