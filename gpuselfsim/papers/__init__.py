"""Published tables, and the experiments that rerun them."""

from gpuselfsim.papers import chen, geist, jeong, paxson, ribeiro
from gpuselfsim.papers.comparison import Experiment

EXPERIMENTS: dict[str, Experiment] = {
    **paxson.EXPERIMENTS,
    **jeong.EXPERIMENTS,
    **ribeiro.EXPERIMENTS,
    **chen.EXPERIMENTS,
    **geist.EXPERIMENTS,
}
