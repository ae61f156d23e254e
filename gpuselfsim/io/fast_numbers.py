"""A fast reader for plain lines of numbers, and nothing else. Importing it loads the compiler."""

from fractions import Fraction

import numpy as np

from gpuselfsim.backend.base import Array
from gpuselfsim.backend.cpu.jit import inline, kernel
from gpuselfsim.backend.cpu.simd import exact_fma
from gpuselfsim.backend.tables import cached

_REACH = 250
_TAB, _NEWLINE, _SPACE, _QUOTE, _PLUS, _MINUS, _ZERO, _NINE, _E = b'\t\n "+-09e'


@cached
def powers_of_ten() -> Array:
    """10**k for |k| <= _REACH, each as the sum of two doubles."""
    powers = [Fraction(10) ** k for k in range(-_REACH, _REACH + 1)]
    return np.array([(float(power), float(power - Fraction(float(power)))) for power in powers])


@inline
def _scale(head: int, last: int, exponent: int, powers: Array) -> float:
    """(10 head + last) * 10**exponent, rounded correctly, or NaN if too near a tie to tell."""
    if head < 2**49 and -22 <= exponent <= 22:  # Both operands are exact.
        digits, power = float(10 * head + last), float(powers[_REACH + abs(exponent), 0])
        return digits * power if exponent >= 0 else digits / power
    if abs(exponent) > _REACH:
        return np.nan
    rounded = float(head)
    high = rounded * 10.0
    low = exact_fma(rounded, 10.0, -high) + (10 * (head - int(rounded)) + last)
    power, rest = powers[_REACH + exponent, 0], powers[_REACH + exponent, 1]
    product = high * power
    error = exact_fma(high, power, -product) + (high * rest + low * power)
    doubt = product * 2.0**-90
    value = product + (error + doubt)
    return value if value == product + (error - doubt) else np.nan


@inline
def _number(text: Array, i: int, decimal: int, powers: Array) -> tuple[float, int]:
    """The number of at most 19 digits at text[i:], or NaN, and where it ends."""
    negative = text[i] == _MINUS
    i += negative or text[i] == _PLUS
    head = last = exponent = seen = fraction = 0
    while True:
        digit = text[i] - _ZERO
        if 0 <= digit <= 9:
            if head >= 10**17:
                return np.nan, i
            head, last, seen, exponent = 10 * head + last, digit, 1, exponent - fraction
        elif text[i] == decimal and not fraction:
            fraction = 1
        else:
            break
        i += 1
    if text[i] | 32 == _E:
        sign = -1 if text[i + 1] == _MINUS else 1
        i += 1 + (text[i + 1] == _MINUS or text[i + 1] == _PLUS)
        start, written = i, 0
        while _ZERO <= text[i] <= _NINE and written < 1000:
            written = 10 * written + (text[i] - _ZERO)
            i += 1
        exponent += sign * written
        seen &= i > start
    value = _scale(head, last, exponent, powers) if seen else np.nan
    return (-value if negative else value), i


@inline
def _skip_blanks(text: Array, i: int, separator: int) -> int:
    while text[i] == _SPACE or (text[i] == _TAB and separator != _TAB):
        i += 1
    return i


@kernel
def _lines(
    text: Array, separator: int, decimal: int, slots: Array, powers: Array, out: Array
) -> bool:
    """`text` ends in a newline. A space as `separator` stands for any run of blanks."""
    i = 0
    for row in range(out.shape[0]):
        for column in range(slots.size):
            start = i = _skip_blanks(text, i, separator)
            if slots[column] >= 0:
                value, i = _number(text, i, decimal, powers)
                if value != value:
                    return False
                out[row, slots[column]] = value
            elif column == 0 and not _ZERO <= text[i] <= _NINE:
                return False  # It may be a comment, or a row of totals.
            else:
                while text[i] != separator and text[i] > _NEWLINE and text[i] != _QUOTE:
                    i += 1
            end, i = i, _skip_blanks(text, i, separator)
            if separator == _SPACE and end == start:
                return False
            if column == slots.size - 1:
                if text[i] != _NEWLINE:
                    return False
                i += 1
            elif separator != _SPACE:
                if text[i] != separator:
                    return False
                i += 1
            elif i == end:
                return False
    return True


def parse_numbers(text: bytes, separator: str, decimal: str, slots: Array) -> Array | None:
    """Read plain lines of numbers, column i into slots[i] unless that is -1, or give None."""
    out = np.empty((text.count(b"\n"), slots.max() + 1))
    marks = ord(separator), ord(decimal)
    return (
        out if _lines(np.frombuffer(text, np.uint8), *marks, slots, powers_of_ten(), out) else None
    )
