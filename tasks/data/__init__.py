"""From users' files to a `Dataset`: find, list, preprocess into a cache, split."""
