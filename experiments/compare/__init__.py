"""`mupax compare`: the comparison study on a user's model and unlabelled files."""
