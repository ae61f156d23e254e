"""Complex vectors, and short Fourier transforms of them, as traced code."""

import cmath
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from gpuselfsim.backend.cpu import simd
from gpuselfsim.backend.cpu.simd import Vector
from gpuselfsim.backend.cpu.tracing import shuffle


def lane_order(lanes: int) -> list[int]:
    """Which of its neighbours each lane holds, if pairs are parted within 16-byte blocks.

    Those shuffles are the cheapest on every processor.
    """
    run = lanes // simd.WIDTH
    return [i // (2 * run) * run + i % run + i // run % 2 * (lanes // 2) for i in range(lanes)]


@dataclass(frozen=True)
class Complex:
    """In memory it is split, a vector of real parts and one of imaginary parts, or in pairs."""

    re: Vector
    im: Vector

    @classmethod
    def split(cls, array: Any, index: Any, lanes: int = 0) -> "Complex":
        re = simd.load(array, index, lanes)
        return cls(re, simd.load(array, index + re.lanes, lanes))

    @classmethod
    def pairs(cls, array: Any, index: Any, room: Any = None) -> "Complex":
        """With `room`, zeros follow that many reals."""
        both = simd.load_part(array, index, room, 2 * simd.lanes_of(array))
        return cls(*simd.deinterleave(*simd.halves(both)))

    @classmethod
    def scalar(cls, array: Any, index: Any) -> "Complex":
        return cls(array[index], array[index + 1])

    def store_split(self, array: Any, index: Any) -> None:
        simd.store(array, index, self.re)
        simd.store(array, index + self.re.lanes, self.im)

    def store_pairs(self, array: Any, index: Any, room: Any = None) -> None:
        """With `room`, stop after that many reals."""
        low, high = simd.interleave(self.re, self.im)
        if room is None:
            Complex(low, high).store_split(array, index)
        else:
            simd.store_some(array, index, simd.join(low, high), room)

    def __add__(self, other: "Complex") -> "Complex":
        return Complex(self.re + other.re, self.im + other.im)

    def __sub__(self, other: "Complex") -> "Complex":
        return Complex(self.re - other.re, self.im - other.im)

    def __mul__(self, by: Any) -> "Complex":
        if not isinstance(by, Complex):
            return Complex(self.re * by, self.im * by)
        return Complex(self.re * by.re - self.im * by.im, self.re * by.im + self.im * by.re)

    def conjugate(self) -> "Complex":
        return Complex(self.re, -self.im)

    def reordered(self, order: Any) -> "Complex":
        return Complex(shuffle(self.re, self.re, order), shuffle(self.im, self.im, order))

    def reversed(self) -> "Complex":
        return self.reordered(range(self.re.lanes)[::-1])

    def turned(self, k: int, n: int) -> "Complex":
        """Times exp(-2 pi i k / n)."""
        if k == 0:
            return self
        if 4 * k >= n:
            return Complex(self.im, -self.re).turned(4 * k - n, 4 * n)
        if 8 * k == n:
            return Complex(self.re + self.im, self.im - self.re) * math.sqrt(0.5)
        root = cmath.exp(-2j * math.pi * k / n)
        return self * Complex(root.real, root.imag)


def _odd_prime(x: Sequence[Complex]) -> list[Complex]:
    n, out = len(x), list(x)
    sums = [x[j] + x[-j] for j in range(1, n // 2 + 1)]
    gaps = [x[j] - x[-j] for j in range(1, n // 2 + 1)]
    out[0] = sum(sums, x[0])
    for k in range(1, n // 2 + 1):
        angles = [2 * math.pi * (j * k % n) / n for j in range(1, n // 2 + 1)]
        even = sum((term * math.cos(a) for term, a in zip(sums, angles, strict=True)), x[0])
        first, *rest = (term * math.sin(a) for term, a in zip(gaps, angles, strict=True))
        odd = sum(rest, first).turned(1, 4)
        out[k], out[-k] = even + odd, even - odd
    return out


def dft(x: Sequence[Complex]) -> list[Complex]:
    """The forward transform of a few elements, whose number is a prime times a power of two."""
    n, half = len(x), len(x) // 2
    if n % 2:
        return _odd_prime(x)
    if half % 2:  # Good's (1958) order needs no turns.
        evens, odds = dft(x[::2]), dft([x[(2 * j + half) % n] for j in range(half)])
        pairs = [(evens[k % half], odds[k % half]) for k in range(n)]
        return [a - b if k % 2 else a + b for k, (a, b) in enumerate(pairs)]
    odds = [term.turned(k, n) for k, term in enumerate(dft(x[1::2]))]
    pairs = list(zip(dft(x[::2]), odds, strict=True))
    return [a + b for a, b in pairs] + [a - b for a, b in pairs]
