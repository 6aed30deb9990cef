"""Generated data in the real file formats, with the truly relevant regions known."""
