"""A path count is cut into blocks, and the blocks are grouped into the samples that give a standard error."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal

if TYPE_CHECKING:
    from riskbatch.numerics.draws import Draws

RULE_REPLICATES = 7  # of an exercise rule, whose paths come in one more group than this
FEWEST_SAMPLES = 16
_SMALLEST_BLOCK, _LARGEST_BLOCK = 16, 4096  # kernels take sixteen paths at a time
_CHECK_BLOCK = 2**20  # beyond any that a rule is fitted on
_MOST_SAMPLES = 128  # past this a sample is several blocks, so that results do not grow with the paths


@dataclass(frozen=True)
class Sampling:
    seed: int
    sampler: Literal["sobol", "pseudo"]
    block_size: int
    blocks_per_sample: int
    samples: int
    regression_paths: int = 16384
    gap_paths: int = 0  # the outer paths of the upper bound, over all samples
    inner_paths: int = 1024
    target: float | None = None  # a standard error as a share of notional, at which a trade may stop early

    @classmethod
    def of(cls, paths: int, seed: int, sampler: Literal["sobol", "pseudo"] = "sobol") -> "Sampling":
        """Return a sampling of at least `paths` paths, in blocks whose size is a power of two."""
        paths = max(paths, FEWEST_SAMPLES * _SMALLEST_BLOCK)
        size = min(1 << ((paths // FEWEST_SAMPLES).bit_length() - 1), _LARGEST_BLOCK)
        blocks = -(-paths // (size * _MOST_SAMPLES))
        return cls(seed, sampler, size, blocks, -(-paths // (size * blocks)))

    @classmethod
    def to_target(cls, target: float, most_paths: int, seed: int, sampler: Literal["sobol", "pseudo"]) -> "Sampling":
        size = min(1 << ((most_paths // FEWEST_SAMPLES).bit_length() - 1), _LARGEST_BLOCK // 4)
        blocks = -(-most_paths // (size * 8 * _MOST_SAMPLES))
        return cls(seed, sampler, size, blocks, most_paths // (size * blocks), target=target)

    def next_samples(self, done: int) -> range:
        """Return the samples to run next: all, or for a target the fewest and then a third as many again each time."""
        more = max(done // 3, FEWEST_SAMPLES // 2) if done else FEWEST_SAMPLES
        return range(done, self.samples if self.target is None else min(done + more, self.samples))

    @property
    def paths(self) -> int:
        return self.block_size * self.blocks_per_sample * self.samples

    def blocks(self, sample: int) -> Iterator["Draws"]:
        from riskbatch.numerics.draws import Draws  # compiled code loads on first use

        for block in range(sample * self.blocks_per_sample, (sample + 1) * self.blocks_per_sample):
            yield Draws(self.seed, block, self.block_size, self.sampler)

    def regression_blocks(self) -> Iterator["Draws"]:
        """Yield paths for fitting exercise rules, independent of those that price."""
        from riskbatch.numerics.draws import Draws

        groups = RULE_REPLICATES + 1
        paths = max(self.regression_paths, groups * _SMALLEST_BLOCK)
        size = min(1 << ((paths // groups).bit_length() - 1), _LARGEST_BLOCK)
        for block in range(-(-paths // size)):
            yield Draws(self.seed, block, size, self.sampler, stream=1)

    def check_block(self) -> "Draws":
        """Return fresh paths for testing exercise rules."""
        from riskbatch.numerics.draws import Draws

        size = _LARGEST_BLOCK // (1 if self.regression_paths > _LARGEST_BLOCK else 2)
        return Draws(self.seed, _CHECK_BLOCK, size, self.sampler, stream=1)

    def outer_paths(self, sample: int) -> range:
        per_sample = -(-self.gap_paths // len(self.next_samples(0)))
        return range(sample * per_sample, (sample + 1) * per_sample)
