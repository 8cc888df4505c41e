"""`sample`, the `ogarch`s, `cholesky` and `single-index`: H from the variances h of a few series, the factors.

    H = W diag(h) W^T + a steady part + U

W holds the loadings. Only `single-index(...)` has U, which is the H of another covariance model, the inner one. That
models the specific returns: what the market leaves of each other asset.
"""
