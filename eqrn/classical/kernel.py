"""The compiled maximum likelihood fit of the GPD, and the bootstrap loops around it.

With ``t = top * shape / scale``, where ``top`` is the largest excess, the best shape for a given ``t`` is
``mean(log(1 + t z / top))`` (Grimshaw 1993). That leaves one variable, the *bend* ``log(1 + t)``, which is
free of units and ranges over all reals. The mean negative log-likelihood, less ``log(top)``, is then
``log(shape / t) + shape + 1``. Every stationary point has a shape above -1, and the best fit on the boundary
(shape -1, scale ``top``) scores exactly 0, so the global optimum is the lowest local minimum or that.

Numba's cache notices changes to this file only, so kernels that call each other all live here.
"""

import math

import numpy as np

from eqrn.checks import Floats, Integers
from eqrn.classical.compiled import compiled

SCAN_STEP = 0.4  # The profile is analytic within pi of the real axis, so it has no finer features.
SCAN_BELOW = 50  # Smaller samples often have two optima, and are always scanned.
TOLERANCE = 1e-5  # The last Newton step is applied, which leaves an error near the square of this.


@compiled
def _profile_sums(z: Floats, top: float, bend: float, t: float) -> tuple[float, float, float]:
    """The best shape for this bend, and its first two derivatives."""
    theta = t / top
    # One logarithm of a product replaces a logarithm per value. A block is as long as cannot overflow.
    block = int(min(650.0 / abs(bend), 4096.0))
    weight = math.exp(bend) / top
    logs = first = second = 0.0
    for start in range(0, z.size, block):
        part = z[start : start + block]
        product = 1.0
        for i in range(part.size):
            factor = 1.0 + theta * part[i]
            share = weight * part[i] / factor
            product *= factor
            first += share
            second += share * share
        logs += math.log(product)
    return logs / z.size, first / z.size, (first - second) / z.size


@compiled
def profile(z: Floats, top: float, bend: float) -> tuple[float, float, float, float, float]:
    """Return the best ``scale / top``, and the profile's slope and curvature, shape and shape's slope."""
    t = math.expm1(bend)
    grown = math.exp(bend)
    if abs(t) > 1e-3:
        shape, rise, turn = _profile_sums(z, top, bend, t)
        slope = rise / shape - grown / t + rise
        curvature = turn / shape - (rise / shape) ** 2 + grown / t / t + turn
        return shape / t, slope, curvature, shape, rise
    # Near the exponential distribution the terms above cancel, so expand shape / t in powers of t.
    scale = first = second = 0.0
    for i in range(z.size):
        y = z[i] / top
        a = t * y
        scale += y * (1 + a * (-1 / 2 + a * (1 / 3 + a * (-1 / 4 + a / 5))))
        first += y * y * (-1 / 2 + a * (2 / 3 + a * (-3 / 4 + a * 4 / 5)))
        second += y * y * y * (2 / 3 + a * (-3 / 2 + a * 12 / 5))
    scale, first, second = scale / z.size, first / z.size, second / z.size
    slope = grown * (first / scale + scale + t * first)
    curvature = slope + grown**2 * (second / scale - (first / scale) ** 2 + 2 * first + t * second)
    return scale, slope, curvature, t * scale, grown * (scale + t * first)


@compiled
def _descend(z: Floats, top: float, bend: float, low: float, high: float) -> tuple[float, float, float]:
    """Newton's method inside a shrinking bracket. Return bend, scale / top and loss; infinite if it fails."""
    for _ in range(40):
        scale, slope, curvature, shape, rise = profile(z, top, bend)
        step = -slope / curvature if curvature > 0 else -math.copysign(1.0, slope)
        if abs(step) < TOLERANCE:
            loss = math.log(scale) + shape + 1 + slope * step / 2
            return bend + step, scale * (1 + (slope - rise) * step), loss
        if slope > 0:
            high = bend
        else:
            low = bend
        bend += min(max(step, -1.0), 1.0)
        if not low < bend < high:
            bend = (low + high) / 2
    return bend, 1.0, math.inf


@compiled
def bend_range(z: Floats, top: float) -> tuple[float, float]:
    """Bends between which lies every optimum that is better than the boundary fit."""
    harmonic = 0.0
    for i in range(z.size):
        harmonic += top / z[i]
    # A stationary point has t <= mean(top / z) (1 + bend); one that beats the boundary has 1 + t > 1 / n^2.
    spread = math.log(harmonic / z.size)
    return max(-2 * math.log(z.size), -30.0), min(spread + math.log(4 + 2 * spread), 600.0)


@compiled
def fit_globally(z: Floats, top: float) -> tuple[float, float, float, int]:
    """Scan all bends. Return the best scale, shape and mean loss, and the number of interior optima."""
    low, high = bend_range(z, top)
    best_scale, best_shape, best_loss, optima = 1.0, -1.0, 0.0, 0
    falling = False
    for k in range(int((high - low) / SCAN_STEP) + 2):
        bend = low + k * SCAN_STEP
        rising = profile(z, top, bend)[1] >= 0
        if falling and rising:
            optima += 1
            found, scale, loss = _descend(z, top, bend - SCAN_STEP / 2, bend - SCAN_STEP, bend)
            if loss < best_loss:
                best_scale, best_shape, best_loss = scale, scale * math.expm1(found), loss
        falling = not rising
    return best_scale * top, best_shape, best_loss + math.log(top), optima


@compiled
def _refit(z: Floats, top: float, theta: float, scan: bool) -> tuple[float, float]:
    """Fit a bootstrap sample, starting from its parent's ``shape / scale`` unless a scan is called for."""
    if not scan and z.size >= SCAN_BELOW and theta * top > -1:
        start = math.log1p(theta * top)
        bend, scale, loss = _descend(z, top, start, max(start - 8, -30.0), start + 8)
        if loss < 0:
            return scale * top, scale * math.expm1(bend)
    scale, shape, _, _ = fit_globally(z, top)
    return scale, shape


@compiled
def _random_bits(seed: np.uint64, counter: int) -> np.uint64:
    """SplitMix64 (Steele, Lea and Flood 2014). A draw depends on its counter alone, so loops vectorise."""
    bits = seed + np.uint64(counter) * np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


@compiled
def resample_sorted(z: Floats, seed: np.uint64, replicate: int, work: np.ndarray, out: Floats) -> None:
    """Draw from sorted ``z`` with replacement, in order and with no sort. ``work`` is uint32, (2, n + 1)."""
    n = z.size
    picks, counts = work[0], work[1]
    for i in range(n):
        picks[i] = ((_random_bits(seed, replicate * n + i) >> np.uint64(32)) * np.uint64(n)) >> np.uint64(32)
        counts[i] = 0
    for i in range(n):
        counts[picks[i]] += 1
    for i in range(n + 1):
        picks[i] = 0
    # Mark where each value's run ends; a running maximum then fills the runs without a branch.
    end = np.uint32(0)
    for i in range(n):
        end += counts[i]
        picks[end] = i + 1
    source = np.uint32(0)
    for i in range(n):
        source = max(source, picks[i])
        out[i] = z[source]


@compiled
def standard_excess(exponential: float, shape: float) -> float:
    """``expm1(shape * exponential) / shape`` as a short series and eight doublings, which vectorise."""
    small = exponential / 256
    a = shape * small
    series = 1 / 24 + a * (1 / 120 + a * (1 / 720 + a * (1 / 5040 + a / 40320)))
    value = small * (1 + a * (1 / 2 + a * (1 / 6 + a * series)))
    for _ in range(8):
        value *= 2 + shape * value
    return value


@compiled
def _discrepancy(sample: Floats, scale: float, shape: float, grid: Floats, below: np.ndarray) -> float:
    """Mean distance from the GPD's quantiles to the sample's. ``grid`` holds levels, weights and a buffer."""
    exponentials, weights, empirical = grid[0], grid[1], grid[2]
    for j in range(below.size):
        left = sample[below[j]]
        empirical[j] = left + weights[j] * (sample[below[j] + np.uint32(1)] - left)
    total = 0.0
    for j in range(below.size):
        total += abs(scale * standard_excess(exponentials[j], shape) - empirical[j])
    return total / below.size


@compiled
def _to_exponential(sample: Floats, scale: float, shape: float) -> None:
    """Transform in place. The floor keeps the end point of a boundary fit finite."""
    floor = 1 / sample.size**2 - 1
    for i in range(sample.size):
        standard = sample[i] / scale
        sample[i] = math.log1p(max(shape * standard, floor)) / shape if shape != 0 else standard


@compiled
def resampled_fits(z: Floats, replicates: int, points: int, exponential: bool, seed: np.uint64) -> Floats:
    """Scale, shape and quantile discrepancy of resamples of the sorted excesses, one row each.

    The discrepancy is taken at ``points`` levels, in the data's units or on the exponential scale.
    """
    n = z.size
    scale, shape, _, optima = fit_globally(z, z[n - 1])
    theta = shape / scale
    grid, below = np.empty((3, points)), np.empty(points, np.uint32)
    for j in range(points):
        level = (j + 1) / (points + 1)
        below[j] = int(level * (n - 1))
        grid[0, j], grid[1, j] = -math.log1p(-level), level * (n - 1) - below[j]
    work, sample, out = np.empty((2, n + 1), np.uint32), np.empty(n), np.empty((replicates, 3))
    for b in range(replicates):
        resample_sorted(z, seed, b, work, sample)
        scale, shape = _refit(sample, sample[n - 1], theta, optima != 1)
        out[b, 0], out[b, 1] = scale, shape
        if exponential:
            _to_exponential(sample, scale, shape)
            scale, shape = 1.0, 0.0
        out[b, 2] = _discrepancy(sample, scale, shape, grid, below)
    return out


@compiled
def simulated_fits(shape: float, sizes: Integers, seed: np.uint64) -> Floats:
    """Scale and shape fitted to GPD samples of scale 1 and the given sizes, one row each."""
    out = np.empty((sizes.size, 2))
    drawn = 0
    for b in range(sizes.size):
        sample = np.empty(sizes[b])
        for i in range(sample.size):
            sample[i] = -math.log(((_random_bits(seed, drawn + i) >> np.uint64(12)) + 0.5) / 2.0**52)
        drawn += sample.size
        for i in range(sample.size):
            sample[i] = standard_excess(sample[i], shape)
        top = 0.0
        for i in range(sample.size):
            top = max(top, sample[i])
        out[b, 0], out[b, 1] = _refit(sample, top, shape, shape < -0.5)
    return out
