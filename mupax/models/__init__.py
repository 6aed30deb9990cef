"""From what the user has, a model and an input, to a loss for each mask. Start at `masking`.

inputs      an input as numbers that can be masked; `tables` for a row, `text` for words
layout      what its axes mean, and where its chunks lie
fills       what a masked position holds
bound       the call of the model; `reach` finds the modules behind a function
generation  a language or speech model as the log-likelihood of a span
outputs     the array to explain, among all that the model returns
targets     the number to explain in that array
masking     all of these together, for MuPAX; `network` is the same for the other methods
"""
