"""After `make`, a user's own mypy knows Branchwise's types, from any folder."""

import subprocess
import sys
from pathlib import Path

import pytest
from support import ROOT


def test_a_users_mypy_finds_every_layer_of_the_editable_install(tmp_path):
    if Path(sys.prefix) != ROOT / ".venv":
        pytest.skip("this is not the environment that make installs")
    (tmp_path / "script.py").write_text("""
import branchwise as bw

study = bw.Study(market=bw.WilkieMarket(), horizon={"periods": [1, 2]})
reveal_type(study.horizon.periods)
reveal_type(bw.run(study, prefect=False).kind)
bw.run(study, prefect="no")
""")
    said = subprocess.run(
        [sys.executable, "-m", "mypy", "script.py"], cwd=tmp_path, capture_output=True, text=True
    ).stdout
    said = said.replace("builtins.", "")
    assert '"list[float]"' in said and 'Revealed type is "str"' in said, said
    assert "script.py:7: error" in said and "Found 1 error" in said, said
