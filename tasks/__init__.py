"""Data sets, with the models, losses and quality measures that go with them."""
