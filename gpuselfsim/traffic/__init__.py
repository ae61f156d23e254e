"""From a series to traffic, and from traffic to its queue."""

from gpuselfsim.traffic.arrivals import bin_arrivals, to_arrivals
from gpuselfsim.traffic.counts import aggregate, to_counts
from gpuselfsim.traffic.marginals import exponentiate, rescale, to_marginal, with_skewness
from gpuselfsim.traffic.queues import (
    QueueTail,
    mean_population,
    queue_length,
    queue_loss,
    queue_tail,
)

__all__ = [
    "QueueTail",
    "aggregate",
    "bin_arrivals",
    "exponentiate",
    "mean_population",
    "queue_length",
    "queue_loss",
    "queue_tail",
    "rescale",
    "to_arrivals",
    "to_counts",
    "to_marginal",
    "with_skewness",
]
