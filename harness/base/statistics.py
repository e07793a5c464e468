"""The confidence interval of a mean."""

lazy from scipy.special import stdtrit

from harness.base.arrays import FloatArray


def compute_confidence_interval(values: FloatArray) -> tuple[float, float] | None:
    """Return the 95% confidence interval of the mean, or None for fewer than two values.

    The interval is mean +- t s / sqrt(n), with Student's t for n - 1 degrees of freedom.
    """
    if len(values) < 2:
        return None
    quantile = stdtrit(len(values) - 1, 0.975)
    margin = quantile * values.std(ddof=1) / len(values) ** 0.5
    return float(values.mean() - margin), float(values.mean() + margin)
