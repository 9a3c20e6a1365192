import ast
import re
import subprocess
import sys
import zipfile
from importlib import metadata
from pathlib import Path

ROOT = Path(__file__).parents[2]
PACKAGES = ("onboard", "ground", "export", "sim", "tilewatch")


def modules_loaded_by(code):
    script = f"{code}\nimport sys; print(*sys.modules)"
    done = subprocess.run(
        [sys.executable, "-c", script], cwd=ROOT, capture_output=True, text=True, check=True
    )
    return set(done.stdout.split())


def test_the_wheel_holds_every_file_of_the_packages(tmp_path):
    subprocess.run(
        [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path], cwd=ROOT, check=True
    )
    files = [path for package in PACKAGES for path in (ROOT / package).rglob("*") if path.is_file()]
    expected = {path.relative_to(ROOT).as_posix() for path in files if "__pycache__" not in path.parts}
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        assert {name for name in wheel.namelist() if ".dist-info/" not in name} == expected


def test_all_that_is_imported_is_declared():
    declared = set(re.findall(r'"([\w.-]+)[^"]*>=', (ROOT / "pyproject.toml").read_text()))
    declared |= {"distributed", "pydantic_core"}  # parts of dask[distributed] and pydantic
    installed_by = metadata.packages_distributions()
    imported = set()
    for path in (path for package in PACKAGES for path in (ROOT / package).rglob("*.py")):
        for node in ast.walk(ast.parse(path.read_bytes())):
            if isinstance(node, ast.Import):
                imported |= {alias.name.partition(".")[0] for alias in node.names}
            elif isinstance(node, ast.ImportFrom) and not node.level:
                imported.add(node.module.partition(".")[0])
    foreign = imported - {*PACKAGES, *sys.stdlib_module_names, "tomllib"}
    spelt = {name.lower().replace("_", "-") for name in declared}
    assert {"numpy", "cv2"} <= foreign
    assert [
        module
        for module in sorted(foreign)
        if not spelt & {name.lower().replace("_", "-") for name in installed_by.get(module, [module])}
    ] == []


def test_flight_code_loads_no_ground_library():
    loaded = modules_loaded_by(
        "from onboard import *\nfrom tests.onboard.toy import frame, ground\n"
        "Runtime.open(None).process(frame(ground()))"
    )
    assert "numba" in loaded and not loaded & {"onnxruntime", "torch", "rasterio", "matplotlib", "ground"}


def test_cached_kernels_load_without_the_compiler():
    program = (
        "from onboard import *\nfrom tests.onboard.toy import frame, ground\n"
        "Runtime.open(None).process(frame(ground()))"
    )
    modules_loaded_by(program)
    assert not modules_loaded_by(program) & {"numba.np.arraymath", "numba.np.random.legacy"}


def test_help_loads_nothing_heavy():
    loaded = modules_loaded_by("from tilewatch.cli import main; main(['--help'])")
    assert "tilewatch.commands.train" in loaded and not loaded & {
        "torch",
        "numba",
        "matplotlib",
        "onnxruntime",
    }
