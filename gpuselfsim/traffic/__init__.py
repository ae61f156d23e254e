"""From a series to traffic, from traffic to its queue, and the link that it needs."""

from gpuselfsim.shaping.arrivals import bin_arrivals, to_arrivals
from gpuselfsim.shaping.counts import aggregate, to_counts
from gpuselfsim.shaping.marginals import exponentiate, rescale, to_marginal, with_skewness
from gpuselfsim.traffic.answers import Overflow, Requirement
from gpuselfsim.traffic.queues import (
    QueueTail,
    mean_population,
    queue_length,
    queue_loss,
    queue_tail,
)
from gpuselfsim.traffic.sizing import required_buffer, required_capacity
from gpuselfsim.traffic.tails import overflow

__all__ = [
    "Overflow",
    "QueueTail",
    "Requirement",
    "aggregate",
    "bin_arrivals",
    "exponentiate",
    "mean_population",
    "overflow",
    "queue_length",
    "queue_loss",
    "queue_tail",
    "required_buffer",
    "required_capacity",
    "rescale",
    "to_arrivals",
    "to_counts",
    "to_marginal",
    "with_skewness",
]
