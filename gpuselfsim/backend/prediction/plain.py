"""Recursions of linear prediction that depend on no data, and so run only on the host."""

import numpy as np

from gpuselfsim.backend.base import Array, Job


class LinearPrediction(Job):
    def levinson(
        self, covariance: Array, weights: Array, variances: Array, orders: range, panel: Array
    ) -> None:
        """Take the Durbin-Levinson recursion through some consecutive `orders`, in place.

        After order t, weights[j] multiplies x[j] in the best prediction of x[t], counted from the
        end of `weights` (so weights[-1] goes with x[t - 1]), and variances[t] is its error
        variance. Each order's weights go into a row of `panel`, unless that is empty.
        """
        for row, t in enumerate(orders):
            if t == 0:
                variances[0] = covariance[0]
                continue
            known = weights[weights.size - t + 1 :]
            partial = (covariance[t] - known @ covariance[1:t]) / variances[t - 1]
            known -= partial * known[::-1]
            weights[-t], variances[t] = partial, variances[t - 1] * (1 - partial * partial)
            if panel.size:
                panel[row, :t] = weights[-t:]

    def gains(self, poles: Array, weights: Array, seen: Array) -> tuple[Array, Array]:
        """Kalman's recursion, for correlations at lags k >= 1 of weights @ poles**(k - 1).

        There is a row of poles, a multiple of 4, for each law, and `seen` marks the observed times.
        Return, for each law and time, the covariances of the prediction error with the next states,
        and its variance. See `Scans.sweep`.
        """
        gains, variances = (
            np.empty((len(poles), seen.size, poles.shape[1])),
            np.empty((len(poles), seen.size)),
        )
        known = np.zeros((*poles.shape, poles.shape[1]))
        for t, is_seen in enumerate(seen.tolist()):
            gains[:, t] = gain = weights - poles * known.sum(axis=2)
            variances[:, t] = 1 - known.sum(axis=(1, 2))
            known *= poles[:, None] * poles[..., None]
            known += is_seen * gain[:, None] * (gain / variances[:, t, None])[..., None]
        return gains, variances

    def gap_variances(self, poles: Array, gains: Array, variances: Array, seen: Array) -> Array:
        """From the results of `gains`, the variance at each time given all the observed values."""
        out, later = np.zeros(variances.shape), np.zeros((*poles.shape, poles.shape[1]))
        for t in reversed(range(seen.size)):
            product, variance = (later * gains[:, t, None]).sum(axis=2), variances[:, t]
            explained = (product * gains[:, t]).sum(axis=1)
            later *= poles[:, None] * poles[..., None]
            if seen[t]:
                term = (poles * product - ((explained / variance + 1) / 2)[:, None]) / variance[
                    :, None
                ]
                later -= term[:, None] + term[..., None]
            else:
                out[:, t] = variance - explained
        return out

    def schur_steps(self, pq: Array) -> tuple[Array, Array]:
        """Take m steps of Schur's algorithm, one by one.

        From p and q, shaped (2, rows, m), return a and b in the same shape, and the partial
        correlations. `theory.schur` explains these letters.
        """
        (p, q), m = pq.copy(), pq.shape[2]
        a, backwards, partials = np.zeros((3, *p.shape))
        a[:, 0] = 1.0
        for t in range(m):
            partials[:, t] = p[:, t] / q[:, 0]
            partial = partials[:, t, None]
            for x, y in ((p[:, t:], q[:, : m - t]), (a[:, : t + 1], backwards[:, m - 1 - t :])):
                x[...], y[...] = x - y * partial, y - x * partial
        return np.stack([a, backwards[:, ::-1]]), partials

    def schur_product(self, matrix: Array, from_left: bool, pair: Array) -> None:
        """Multiply `pair` in place by the matrix of some steps, and divide by the FFT's length.

        Both hold transforms of twice the matrix's terms: those of the first polynomial of every
        row, and under them those of the second.
        """
        (a, b), (x, y), bins = np.split(matrix, 2), np.split(pair, 2), pair.shape[1]
        delay = (-1.0) ** np.arange(bins)
        c, d = b.conj() * delay, a.conj() * delay
        b, c = (b, c) if from_left else (c, b)
        pair[...] = np.vstack([a * x + b * y, c * x + d * y]) / (2 * bins - 2)
