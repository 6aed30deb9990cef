"""Networks, each built as `builder(channels=, outputs=, pretrained=, **settings)`.

They take inputs in [0, 1] and normalise them inside. `pretrained=False` reads no weights, for a
model that is about to load a checkpoint.
"""
