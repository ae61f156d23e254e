import matplotlib.pyplot as plt
import numpy as np
import pytest
import scipy.stats

import gpuselfsim as gs
from gpuselfsim import plot
from tests.helpers import assert_close, put

X = gs.MWM(0.8).sample(2048, reps=3, rng=1)
VIEWS = sorted(set(plot.__all__) - {"diagnostics", "queue_tail", "study"})


@pytest.fixture
def ax():
    yield plt.subplots()[1]
    plt.close("all")


@pytest.mark.parametrize("name", VIEWS)
def test_views_draw_on_the_given_axes(name, ax, device):
    assert getattr(plot, name)(put(X, device), ax=ax) is ax
    heights = [np.asarray(line.get_ydata()) for line in ax.lines]
    assert ax.get_xlabel() and all(np.isfinite(y).all() for y in heights)
    assert any(np.unique(y).size >= 4 for y in heights)


def test_each_view_draws_what_it_says(ax):
    def drawn(view, *arguments):
        ax.clear()
        return view(X[0], *arguments, ax=ax).lines[0].get_data()

    means = X[0].reshape(-1, 8).mean(axis=1)
    assert_close(np.diff(drawn(plot.aggregations, [8])[1]), np.diff(means) / means.std(), 1e-12)
    normal, values = drawn(plot.qq)
    assert_close(values[[0, -1]], [X[0].min(), X[0].max()])
    assert_close(normal[0], scipy.stats.norm.ppf(0.5 / 2048), 1e-12)
    assert_close(drawn(plot.variance_time)[1][3], np.log2(means.var(ddof=1)), 1e-12)
    assert_close(drawn(plot.rescaled_range)[1], gs.rescaled_range(X[0]).y)
    fit = gs.multifractal(X[0])
    assert_close(drawn(plot.multifractal_spectrum), [fit.alpha, fit.spectrum])


def test_a_regression_shows_its_points_and_line(ax):
    fit = gs.abry_veitch(X[0])
    dots, line, unused = plot.logscale_diagram(fit, ax=ax).lines
    assert_close([dots.get_ydata(), line.get_ydata()], [fit.y[2:], fit.fitted[2:]])
    assert unused.get_xdata().tolist() == [1, 2]
    with pytest.raises(ValueError, match="result of variance-time"):
        plot.variance_time(fit)


def test_theory_lies_on_the_sample(ax):
    model = gs.FARIMA(0.55, ar=[0.5])
    x = model.sample(4096, reps=100, rng=1)
    plot.autocorrelation(x, model, lags=5, ax=ax)
    plot.periodogram(x, gs.whittle(x[:20], model="farima", order=(1, 0)), ax=ax)
    sample, theory, _, power, spectrum = (line.get_ydata() for line in ax.lines)
    assert_close(sample, theory, 0.01)
    assert_close(power[-20:], spectrum[-20:], rtol=0.1)


def test_labels_stay_text(ax):
    label = r"_cost in $\bad{ and $"
    result = gs.study(
        {label: "fgn"}, hurst=[0.8, 0.6], estimators="whittle", n=256, rng=1, device="cpu"
    )
    assert_close(
        result.plot("rmse", ax=ax).lines[0].get_xydata()[:, 1],
        [r["rmse"] for r in result.table()[::-1]],
    )
    plot.queue_tail({label: gs.traffic.queue_tail(X, 2, [0, 5, 1e9])}, ax=ax)
    for figure in (ax.figure, plot.diagnostics(X, title=label)):
        figure.canvas.draw()
    assert ax.get_legend().get_texts()[0].get_text() == label.replace("$", r"\$")
