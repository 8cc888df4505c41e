"""Plain versions of every covariance model, written from the published parameters alone."""

import re

import numpy as np
from scipy import stats

from tests.support.series import plain_variances


def table(params, letter, assets, symmetric=False):
    if letter in params:
        return params[letter] * np.eye(assets)
    matrix = np.array([[params.get(f"{letter}[{i},{j}]", 0.0) for j in range(assets)] for i in range(assets)])
    matrix += np.diag([params.get(f"{letter}[{i}]", 0.0) for i in range(assets)])
    return matrix + np.tril(matrix, -1).T * symmetric


def of_label(params, label):
    return {name.split("[")[0]: value for name, value in params.items() if name.endswith(f"[{label}]")}


def variances(series, bars, params):
    """h for each bar and the next, started up on the first `bars`."""
    h = list(plain_variances(series[:bars], params))
    decay = params.get("lambda")
    omega, alpha, beta = (0, 1 - decay, decay) if decay else (params["omega"], params["alpha"], params["beta"])
    for e in series[bars:]:
        h.append(omega + (alpha + params.get("gamma", 0) * (e < 0)) * e**2 + beta * h[-1])
    return np.array(h)


def matrix_step(model, params, moments):
    """H and e to the next H. Without an e, the presample step."""
    n = len(moments)
    a, b, g, w = (table(params, letter, n, model == "dvech") for letter in "abgw")
    if model == "dvech":
        return lambda h, e: w + a * (h if e is None else np.outer(e, e)) + b * h
    intercept = table(params, "c", n) @ table(params, "c", n).T
    if "targeted" in model:
        scale = np.sqrt(np.outer(np.diag(moments), np.diag(moments)))
        rho = np.clip(moments / scale, -1, 1)
        falls = scale * (rho * (np.pi / 2 + np.arcsin(rho)) + np.sqrt(1 - rho**2)) / (2 * np.pi)
        intercept = moments - a.T @ moments @ a - b.T @ moments @ b - g.T @ falls @ g

    def step(h, e):
        news, falls = (h, h / 2) if e is None else (np.outer(e, e), np.outer(np.minimum(e, 0), np.minimum(e, 0)))
        return intercept + a.T @ news @ a + b.T @ h @ b + g.T @ falls @ g

    return step


def correlation_step(params, target, negative):
    a, b, g = (params.get(name, 0) for name in "abg")
    return lambda q, z: (
        (1 - a - b) * target
        + a * np.outer(z, z)
        + b * q
        + g * (np.outer(np.minimum(z, 0), np.minimum(z, 0)) - negative)
    )


def run(step, first, rows):
    matrices = [first]
    for row in rows:
        matrices.append(step(matrices[-1], row))
    return np.array(matrices)


def plain_covariances(model, params, margins, returns, bars):
    """H for each bar of zero-mean `returns` and the next, from a fit to the first `bars`. The market is column 0."""
    family, _, option = model.removesuffix(")").partition("(")
    moments, n = returns[:bars].T @ returns[:bars] / bars, returns.shape[1]
    if family == "sample":
        return np.tile(moments, (len(returns) + 1, 1, 1))
    if family == "ewma":
        return run(lambda h, e: params["lambda"] * h + (1 - params["lambda"]) * np.outer(e, e), moments, returns)
    if family in ("ccc", "dcc", "adcc"):
        h = np.array([variances(series, bars, each) for series, each in zip(returns.T, margins, strict=True)]).T
        z = returns / np.sqrt(h[:-1])
        target, negative = (each.T @ each / bars for each in (z[:bars], np.minimum(z[:bars], 0)))
        q = run(correlation_step(params, target, negative), target, z)
        scale = np.sqrt(h / np.diagonal(q, axis1=1, axis2=2))
        return q * scale[:, :, None] * scale[:, None, :]
    if family == "dvech" or family.startswith("bekk"):
        step = matrix_step(model, params, moments)
        return run(step, step(moments, None), returns)
    if family == "single-index":
        betas = np.linalg.lstsq(returns[:bars, :1], returns[:bars])[0][0]
        matrices = variances(returns[:, 0], bars, of_label(params, 0))[:, None, None] * np.outer(betas, betas)
        left = (returns - np.outer(returns[:, 0], betas))[:, 1:]
        if option:
            inner = {name[10:]: value for name, value in params.items() if name.startswith("residuals.")}
            margins = [of_label(inner, i) for i in range(1, n)]
            inner = {re.sub(r"(?<=[\[,])\d", lambda i: str(int(i[0]) - 1), name): x for name, x in inner.items()}
            matrices[:, 1:, 1:] += plain_covariances(option, inner, margins, left, bars)
        for i in range(1, n) if not option else ():
            matrices[:, i, i] += variances(left[:, i - 1], bars, of_label(params, i))
        return matrices
    if family == "cholesky":
        squares = (moments**2 / np.outer(np.diag(moments), np.diag(moments))).sum(axis=0)
        labels = np.argsort(-{"variance": np.diag(moments), "correlation": squares}.get(option, -np.arange(n)))
        factors = np.linalg.qr(returns[:bars, labels])[1].T
        loadings = (factors / np.diag(factors))[np.argsort(labels)]
    else:
        scale = np.sqrt(np.diag(moments)) if family == "ogarch-correlation" else np.ones(n)
        vectors = np.linalg.svd(returns[:bars] / scale, full_matrices=False)[2].T
        loadings, labels = vectors * np.sign(vectors.sum(axis=0)) * scale[:, None], [f"pc{j + 1}" for j in range(n)]
    series, kept = np.linalg.solve(loadings, returns.T), int(option) if option.isdigit() else n
    h = np.array([variances(series[j], bars, of_label(params, labels[j])) for j in range(kept)]).T
    rest = np.mean((loadings[:, kept:] @ series[kept:, :bars]) ** 2, axis=1)
    return (loadings[:, :kept] * h[:, None, :]) @ loadings[:, :kept].T + np.diag(rest)


def plain_joint_loglik(returns, matrices, nu):
    factors = np.linalg.cholesky(matrices[: len(returns)])
    white, unit = np.linalg.solve(factors, returns[..., None])[..., 0], np.eye(returns.shape[1])
    law = stats.multivariate_t(shape=unit * (nu - 2) / nu, df=nu) if nu else stats.multivariate_normal(cov=unit)
    return law.logpdf(white).sum() - np.log(np.diagonal(factors, axis1=1, axis2=2)).sum()


def draw(step, first, bars, seed=0, unit=False, nu=8):
    """Jointly t rows whose covariance follows `step`; if `unit`, scaled to a correlation matrix."""
    random, matrix, rows = np.random.default_rng(seed), first, []
    shocks = random.standard_normal((bars, len(first))) * np.sqrt((nu - 2) / random.chisquare(nu, (bars, 1)))
    for shock in shocks:
        rows.append(np.linalg.cholesky(matrix) @ shock / (np.sqrt(np.diag(matrix)) if unit else 1))
        matrix = step(matrix, rows[-1])
    return np.array(rows)
