"""Algorithm 1 in plain NumPy, as the paper prints it. The compiled solver is checked against it."""

import math

import numpy as np


def keep_largest(x, s):
    out = np.zeros_like(x)
    top = np.argsort(-np.abs(x), kind="stable")[:s]
    out[top] = x[top]
    return out


def keep_outliers(y, k):
    out = np.minimum(y, 0)
    top = np.argsort(-y, kind="stable")[:k]
    out[top] = y[top]
    return out


def gpsp(phi, signs, s, start=None, eta=1e-4, epsilon=0.01, beta=0.5, rho=1e-6, tolerance=1e-4):
    """x at GPSP's own scale, and the number of iterations."""
    a = np.where(signs > 0, 1.0, -1.0)[:, None] * phi
    m, n = a.shape
    k = math.ceil(m / 100)
    x, y = np.zeros(n), np.zeros(m)
    if start is not None:
        x, y = start, keep_outliers(epsilon - a @ start, k)

    def f(x, y):
        r = a @ x + y - epsilon
        return r @ r + eta * x @ x

    def gradient(x, y):
        r = a @ x + y - epsilon
        return 2 * (r @ a + eta * x), 2 * r

    def gap(x, y, other_x, other_y):
        return np.sum((x - other_x) ** 2) + np.sum((y - other_y) ** 2)

    for iteration in range(1, 2001):
        (gx, gy), now, tau = gradient(x, y), f(x, y), 1.0
        while True:
            ux, uy = keep_largest(x - tau * gx, s), keep_outliers(y - tau * gy, k)
            moved = gap(ux, uy, x, y)
            if f(ux, uy) <= now - rho * moved:
                break
            tau *= beta

        if np.array_equal(y > 0, uy > 0) and (
            np.array_equal(x != 0, ux != 0) or np.linalg.norm(gradient(ux, uy)[0]) <= tolerance
        ):
            part = a[y == 0][:, x != 0]
            vx = np.zeros(n)
            vx[x != 0] = np.linalg.solve(
                part.T @ part + eta * np.eye(part.shape[1]), epsilon * part.sum(0)
            )
            vy = np.where(y == 0, 0, epsilon - a @ vx)
            if (vy[y < 0] <= 0).all() and f(vx, vy) <= f(ux, uy) - rho * gap(vx, vy, ux, uy):
                ux, uy = vx, vy

        x, y = ux, uy
        if math.sqrt(moved) <= tolerance:
            return x, iteration
    return x, 2000
