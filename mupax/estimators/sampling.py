"""The base distribution over selection vectors: which chunks each mask keeps."""

import numpy as np

# Masks are stratified within a block, and blocks are independent, which gives the standard error
# something to resample. Twenty divides all of the paper's budgets.
BLOCK = 20
# With fewer blocks than this, their spread says too little.
FEWEST_BLOCKS = 10


class MaskStream:
    """An endless sequence of masks that depends on the seed alone, however it is read.

    Samplers:
        stratified: Every mask keeps each chunk with probability `keep`, and within a block every
            chunk is kept equally often (a Latin hypercube).
        iid: The same distribution, without stratification.
        antithetic: The same distribution for `keep` = 0.5, each mask followed by its opposite.
        fraction: The keep probability itself varies, with one mask of a block in each twentieth of
            (0, 1). `keep` is not used, and the limit is another one.
    """

    def __init__(
        self, chunks: int, sampler: str, keep: float, seed: np.random.SeedSequence
    ) -> None:
        self.chunks, self.sampler, self.keep = chunks, sampler, keep
        self._random = np.random.default_rng(seed)
        self._unread = np.empty((0, chunks), dtype=bool)

    @property
    def block(self) -> int:
        """The length of the runs of masks that are independent of each other."""
        return {"iid": 1, "antithetic": 2}.get(self.sampler, BLOCK)

    def take(self, count: int) -> np.ndarray:
        """The next masks, shaped `(count, chunks)`; True keeps a chunk."""
        missing = -((len(self._unread) - count) // BLOCK)
        masks = np.concatenate([self._unread, *(self._next_block() for _ in range(missing))])
        self._unread = masks[count:]
        return masks[:count]

    def _next_block(self) -> np.ndarray:
        random, shape = self._random, (BLOCK, self.chunks)
        if self.sampler == "iid":
            return random.random(shape) < self.keep
        if self.sampler == "antithetic":
            masks = random.random((BLOCK // 2, self.chunks)) < 0.5
            return np.stack([masks, ~masks], axis=1).reshape(shape)
        if self.sampler == "fraction":
            keep = (random.permutation(BLOCK) + random.random(BLOCK)) / BLOCK
            return random.random(shape) < keep[:, None]
        strata = np.arange(BLOCK)[:, None] + random.random(self.chunks)
        return random.permuted(strata < self.keep * BLOCK, axis=0)
