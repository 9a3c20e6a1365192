"""Build an aarch64 Python with the flight wheels, to be run by qemu. Needs Debian or Ubuntu's apt.

Everything lands in one folder; the system's own packages and settings are not touched.
"""

import os
import shlex
import shutil
import subprocess
import sys
from importlib import metadata
from pathlib import Path

PYTHON_VERSION = "3.11"
FLIGHT_WHEELS = ("numpy", "numba", "onnxruntime", "opencv-python-headless", "pyproj", "xxhash", "imagecodecs")
TEST_WHEELS = ("ai-edge-litert", "pytest", "hypothesis", "click", "tqdm")
GLIBC_MINORS = range(17, 37)
_BASIC_FEATURES = "fp asimd evtstrm aes pmull sha1 sha2 crc32"
# Each core's part number and features, as Linux lists them. Only the A76 has dot products.
CORES = {
    "cortex-a57": ("0xd07", _BASIC_FEATURES),
    "cortex-a76": ("0xd0b", f"{_BASIC_FEATURES} atomics fphp asimdhp cpuid asimdrdm lrcpc dcpop asimddp"),
}


def emulated_python(folder: Path, core: str = "cortex-a57") -> Path:
    """The path of a program that behaves as `python` on this core, until the next call. It is built once."""
    launcher = folder / "python"
    if not launcher.exists():
        _build(folder)
    _describe_cpu(folder / "root", core)
    _write_launcher(launcher, core)
    return launcher


def _build(folder: Path) -> None:
    for program, package in (("qemu-aarch64", "qemu-user"), ("apt-get", "apt"), ("dpkg-deb", "dpkg")):
        if shutil.which(program) is None:
            sys.exit(f"{program} is not installed. Run: apt-get install --no-install-recommends {package}")
    _unpack_python(folder)
    _install_wheels(folder / "wheels")


def _unpack_python(folder: Path) -> None:
    apt = folder / "apt"
    for needed in ("lists/partial", "archives/partial"):
        (apt / needed).mkdir(parents=True, exist_ok=True)
    (apt / "nothing-installed").touch()
    settings = {
        "APT::Architecture": "arm64",
        "APT::Architectures": "arm64",
        "Dir::Cache": apt,
        "Dir::State::Lists": apt / "lists",
        "Dir::State::status": apt / "nothing-installed",
    }
    apt_get = ["apt-get", "-qq", *(f"-o{key}={value}" for key, value in settings.items())]
    subprocess.run([*apt_get, "update"], check=True)
    fetch = ["install", "--download-only", "--no-install-recommends", f"python{PYTHON_VERSION}", "libstdc++6"]
    subprocess.run([*apt_get, *fetch], check=True)
    for package in sorted(apt.glob("archives/*.deb")):
        subprocess.run(["dpkg-deb", "--extract", package, folder / "root"], check=True)


def _describe_cpu(root: Path, name: str) -> None:
    """Older qemu passes the host's cpuinfo through, and inference runtimes crash on an x86 one."""
    part, features = CORES[name]
    facts = {"Features": features, "CPU implementer": "0x41", "CPU architecture": "8"}
    facts |= {"CPU variant": "0x1", "CPU part": part, "CPU revision": "1"}
    cores = [{"processor": str(core), **facts} for core in range(os.cpu_count() or 1)]
    (root / "proc").mkdir(exist_ok=True)
    blocks = ["".join(f"{key}\t: {value}\n" for key, value in core.items()) + "\n" for core in cores]
    (root / "proc" / "cpuinfo").write_text("".join(blocks))


def _install_wheels(target: Path) -> None:
    """The same versions as on this computer, so that the processor is the only difference."""
    platforms = ["manylinux2014_aarch64", *(f"manylinux_2_{minor}_aarch64" for minor in GLIBC_MINORS)]
    pip = [sys.executable, "-m", "pip", "install", "--quiet", "--upgrade", "--only-binary=:all:"]
    pip += [f"--target={target}", f"--python-version={PYTHON_VERSION}"]
    pip += [f"--platform={platform}" for platform in platforms]
    pins = [f"{name}=={metadata.version(name)}" for name in (*FLIGHT_WHEELS, *TEST_WHEELS)]
    subprocess.run([*pip, *pins], check=True)


def _write_launcher(launcher: Path, core: str) -> None:
    folder = launcher.parent
    environment = {
        "PYTHONHOME": folder / "root" / "usr",
        "PYTHONNOUSERSITE": 1,
        "ORT_DISABLE_TELEMETRY": 1,
    }
    # With the launcher as argv[0], sys.executable names it, so tests can start ARM subprocesses.
    qemu = ["qemu-aarch64", "-cpu", core, "-L", folder / "root", "-0", launcher]
    interpreter = folder / "root" / "usr" / "bin" / f"python{PYTHON_VERSION}"
    lines = [
        "#!/bin/sh",
        "unset LD_LIBRARY_PATH OPENBLAS_CORETYPE",
        *(f"export {name}={shlex.quote(str(value))}" for name, value in environment.items()),
        f'export PYTHONPATH={shlex.quote(str(folder / "wheels"))}"${{PYTHONPATH:+:$PYTHONPATH}}"',
        f'exec {shlex.join(map(str, [*qemu, interpreter]))} "$@"',
    ]
    launcher.write_text("\n".join(lines) + "\n")
    launcher.chmod(0o755)
