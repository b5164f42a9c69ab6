"""What every function promises, checked against samples in extended precision."""

import numpy as np

WIDE = np.longdouble
SHARES = np.unique(
    np.concatenate([np.linspace(0, 1, 41), 0.1 ** np.arange(2, 16), 1 - 0.1 ** np.arange(2, 16)])
)


def samples(f, lower, upper):
    """Return points of each interval, and the values there; NaN where there is none."""
    a, b = np.maximum(lower, f.domain[0]), np.minimum(upper, f.domain[1])
    start = np.where(np.isinf(a), np.minimum(b, 0) - 1e7, a)[:, None]
    stop = np.where(np.isinf(b), np.maximum(a, 0) + 1e7, b)[:, None]
    marks = np.concatenate([np.arange(-8, 9) * np.pi / 2, np.arange(-6, 7) / 2, [1 / np.e]])
    x = np.hstack([start + (stop - start) * SHARES, np.tile(marks, (len(a), 1))]).clip(start, stop)
    y = f.value(x.astype(WIDE).ravel()).reshape(x.shape)
    return x, np.where((np.abs(y) < 1e300) & (a <= b)[:, None], y, np.nan)


def none(faults, lower, upper):
    rows = np.flatnonzero(faults.reshape(len(lower), -1).any(axis=1))
    assert [(lower[i], upper[i]) for i in rows[:3]] == []


def check_image(f, lower, upper):
    _, y = samples(f, lower, upper)
    low, high = f.image(lower, upper)
    none(np.isnan(low) | np.isnan(high), lower, upper)
    none((y < low[:, None]) | (y > high[:, None]), lower, upper)


def check_preimage(f, lower, upper, rng):
    x, y = samples(f, lower, upper)
    picked = np.take_along_axis(y, rng.integers(x.shape[1], size=(len(x), 2)), 1).astype(float)
    low, high = np.sort(np.nan_to_num(picked), axis=1).T.copy()
    low[rng.random(len(x)) < 0.2], high[rng.random(len(x)) < 0.2] = -np.inf, np.inf
    start, stop = f.preimage(lower, upper, low, high)
    none(np.isnan(start) | np.isnan(stop), lower, upper)
    none((start < np.maximum(lower, f.domain[0])) | (stop > upper), lower, upper)
    wanted = (y >= low[:, None]) & (y <= high[:, None])
    none(wanted & ((x < start[:, None]) | (x > stop[:, None])), lower, upper)


def check_lines(f, lower, upper, rng):
    x, y = samples(f, lower, upper)
    inside = x[np.arange(len(x)), rng.integers(x.shape[1], size=len(x))]
    for at in (lower, upper, inside):
        for sign, side in ((1, f.below), (-1, f.above)):
            slope, intercept = side(lower, upper, at)
            none(~np.isfinite(slope) | ~(sign * intercept < np.inf), lower, upper)
            none(np.isinf(intercept) & (slope != 0), lower, upper)
            line = slope[:, None] * x.astype(WIDE) + intercept[:, None]
            none(sign * (line - y) > 1e-18 * np.abs(y), lower, upper)


def check_shape(f, lower, upper):
    x, y = samples(f, lower, upper)
    order = x.argsort(axis=1)
    x, y = np.take_along_axis(x, order, 1).astype(WIDE), np.take_along_axis(y, order, 1)
    noise = 1e-14 * (np.abs(y[:, :-2]) + np.abs(y[:, 1:-1]) + np.abs(y[:, 2:]))
    none(f.trend(lower, upper)[:, None] * (y[:, 2:] - y[:, :-2]) < -noise, lower, upper)
    share = (x[:, 1:-1] - x[:, :-2]) / (x[:, 2:] - x[:, :-2])
    chord = y[:, :-2] + share * (y[:, 2:] - y[:, :-2])
    none(f.curvature(lower, upper)[:, None] * (chord - y[:, 1:-1]) < -noise, lower, upper)


def hull_range(xs, ys, x):
    """Return the least and greatest y of each row's polygon at that row of x."""
    xs, ys, x = (part.astype(WIDE) for part in (xs, ys, x))
    a, b, x = xs[:, None, :, None], xs[:, None, None, :], x[:, :, None, None]
    p, q = ys[:, None, :, None], ys[:, None, None, :]
    edge = np.where(a == b, p, (p * (b - x) + q * (x - a)) / (b - a))
    over = (a <= x) & (x <= b)
    low = np.where(over, edge, np.inf).min(axis=(2, 3))
    return low, np.where(over, edge, -np.inf).max(axis=(2, 3))


def check_enclosure(f, breakpoints):
    lower, upper = breakpoints[:-1], breakpoints[1:]
    xs, ys = f.enclosure(breakpoints)
    assert (xs[:, 0] == lower).all() and (xs[:, -1] == upper).all()
    none((xs < lower[:, None]) | (xs > upper[:, None]), lower, upper)
    finite = np.isfinite(ys).all(axis=1)
    none(~finite & (np.abs(f.image(lower, upper)) < 1e150).all(axis=0), lower, upper)
    x, y = samples(f, lower, upper)
    low, high = hull_range(xs, ys, x)
    # The ends are computed points of the graph, so they carry its rounding error.
    ends = np.maximum(f.error(lower, ys[:, 0]), f.error(upper, ys[:, -1]))
    rise = np.abs(ys - ys[:, :1]).max(axis=1) / (upper - lower) * np.abs(xs).max(axis=1)
    noise = (64 * ends + 1e-12 * rise)[:, None] + 1e-18 * np.abs(y)
    none(finite[:, None] & ((y < low - noise) | (y > high + noise)), lower, upper)
