import os
import subprocess
import sys

import pytest

FIT = """
import numpy as np
from volstream.models import fit_covariance
joint = fit_covariance(np.random.default_rng(0).standard_t(5, (400, 3)))
print(joint.params, joint.margins[0].params, joint.state().covariance().tolist())
"""


@pytest.mark.soak
def test_kernels_compiled_with_nowhere_to_cache_give_the_cached_ones_bits(tmp_path):
    (tmp_path / "file").touch()
    unwritable = {**os.environ, "NUMBA_CACHE_DIR": str(tmp_path / "file")}
    fresh, _, cached = (
        subprocess.run([sys.executable, "-c", FIT], env=env, capture_output=True, check=True).stdout
        for env in (unwritable, None, None)
    )
    assert fresh == cached
