"""Small facts about distributions that several parts need."""

import math


def student_quantile(degrees: int, confidence_level: float) -> float:
    """The half-width of Student's interval, in standard errors; NaN with no degree of freedom."""
    from scipy.special import stdtrit

    return float(stdtrit(degrees, (1 + confidence_level) / 2)) if degrees > 0 else math.nan


def lognormal_variation(skewness: float) -> float:
    """The coefficient of variation c of the lognormal whose skewness, c**3 + 3c, is this."""
    return 2 * math.sinh(math.asinh(skewness / 2) / 3)
