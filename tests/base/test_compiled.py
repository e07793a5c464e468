import os
import subprocess
import sys
from pathlib import Path

import pytest

KERNEL = """
    from harness.base.compiled import kernel

    @kernel
    def doubled(x: float) -> float:
        return 2 * x

    print(doubled(2.0), len(doubled.stats.cache_hits))
"""


def run_script(path):
    environment = os.environ | {"NUMBA_CACHE_DIR": "cache", "PYTHONDONTWRITEBYTECODE": "1"}
    return subprocess.check_output([sys.executable, path], env=environment, text=True).split()


@pytest.mark.long
def test_kernel_is_recompiled_when_a_callee_or_constant_in_another_file_changes(write):
    callee = """
        from harness.base.compiled import kernel

        @kernel
        def scale(x: float) -> float:
            return {} * x
    """
    caller = """
        import constants
        from callee import scale
        from harness.base.compiled import kernel

        @kernel
        def scale_and_shift(x: float) -> float:
            return scale(x) + constants.OFFSET

        print(scale_and_shift(1.0), len(scale_and_shift.stats.cache_hits))
    """
    script = write("caller.py", caller)
    outputs = []
    for factor, offset in ((2, 10), (2, 10), (3, 10), (3, 20)):
        write("callee.py", callee.format(factor))
        write("constants.py", f"OFFSET = {offset}")
        outputs.append(run_script(script))
    assert outputs == [["12.0", "0"], ["12.0", "1"], ["13.0", "0"], ["23.0", "0"]]


@pytest.mark.long
def test_kernel_replaces_a_corrupt_cache(write):
    script = write("script.py", KERNEL)

    assert run_script(script) == ["4.0", "0"]
    for pattern, byte_count in (("*.nbi", 0), ("*.nbc", 100)):
        (path,) = Path("cache").rglob(pattern)
        path.write_bytes(path.read_bytes()[:byte_count])
        assert run_script(script) == ["4.0", "0"]
    assert run_script(script) == ["4.0", "1"]
