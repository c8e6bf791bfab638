import subprocess
import sys

import hil
from hil.processes import child_environment


def test_a_child_imports_our_copy_before_any_other(tmp_path, monkeypatch):
    (tmp_path / "hil").mkdir()
    (tmp_path / "hil/__init__.py").touch()
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    command = [sys.executable, "-P", "-c", "import hil; print(hil.__file__)"]
    found = subprocess.check_output(command, env=child_environment(), cwd=tmp_path, text=True)
    assert found.strip() == hil.__file__
