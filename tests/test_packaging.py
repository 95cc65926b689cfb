"""An editable installation finds every file in the checkout. A wheel has only those listed."""

import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

ROOT = Path(__file__).parents[1]
FOLDERS = ("cli", "config", "daemon", "engine", "replay")


def test_a_wheel_holds_every_module_profile_template_and_sample(tmp_path):
    # From a copy, because setuptools leaves files behind and would find them again next time.
    source = tmp_path / "source"
    for folder in FOLDERS:
        shutil.copytree(
            ROOT / folder, source / folder, ignore=shutil.ignore_patterns("__pycache__", ".*")
        )
    expected = {f"dyfor/{file.relative_to(source)}" for file in source.rglob("*") if file.is_file()}
    for name in ("LICENSE", "README.md", "pyproject.toml"):
        shutil.copy(ROOT / name, source)

    build = [sys.executable, "-m", "build", "--no-isolation", "--outdir", tmp_path, source]
    subprocess.run(build, check=True, cwd=tmp_path)

    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        assert {name for name in wheel.namelist() if ".dist-info/" not in name} == expected
    assert {".css", ".csv", ".html", ".js", ".toml"} <= {Path(name).suffix for name in expected}
