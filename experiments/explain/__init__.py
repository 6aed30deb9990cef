"""`mupax explain`: one file of the user's, with any model and any method."""
