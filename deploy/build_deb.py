"""Build a .deb that holds flexedge and its Python libraries, and print its path.

It needs pip and dpkg-deb, and no root. The package is for the Python release that runs this
script: 3.11 for Debian 12, 3.12 for Ubuntu 24.04, 3.13 for Debian 13. Only wheels are used, so
any machine builds for either architecture, and a library with no wheel for it fails the build.
"""

import argparse
import compileall
import os
import platform
import py_compile
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
MACHINES = {"amd64": "x86_64", "arm64": "aarch64"}
#: The C library of Debian 12, the oldest system with Python 3.11.
GLIBC_MINOR = 36
LIBRARIES = Path("usr/lib/flexedge")


def pip(*arguments: object) -> None:
    command = [sys.executable, "-m", "pip", "--quiet", "--disable-pip-version-check"]
    environment = os.environ | {"PIP_ROOT_USER_ACTION": "ignore"}
    subprocess.run([*command, *map(str, arguments)], check=True, stdout=sys.stderr, env=environment)


def install_libraries(wheel: Path, architecture: str, target: Path) -> None:
    machine = MACHINES[architecture]
    tags = ["2014", *(f"_2_{minor}" for minor in range(17, GLIBC_MINOR + 1))]
    platforms = [f"--platform=manylinux{tag}_{machine}" for tag in tags]
    pip("install", "--no-compile", "--only-binary=:all:", *platforms, "--target", target, wheel)
    # Scripts that name this machine's Python, and the largest test suites.
    for folder in [target / "bin", *target.glob("numpy/**/tests"), *target.glob("scipy/**/tests")]:
        shutil.rmtree(folder, ignore_errors=True)
    # The service cannot write byte code, and would otherwise compile at every start.
    compileall.compile_dir(
        target,
        ddir=Path("/") / LIBRARIES,
        quiet=2,
        workers=0,
        invalidation_mode=py_compile.PycInvalidationMode.UNCHECKED_HASH,
    )


def lay_out(tree: Path) -> None:
    deploy = ROOT / "deploy"
    shutil.copytree(deploy / "debian", tree / "DEBIAN")
    (tree / "usr/bin").mkdir()
    (tree / "DEBIAN/flexedge").rename(tree / "usr/bin/flexedge")
    shutil.copytree(ROOT / "systemd", tree / "usr/lib/systemd/system")
    for name in ("examples", "mosquitto"):
        shutil.copytree(deploy / name, tree / "usr/share/flexedge" / name)
    shutil.copytree(ROOT / "docs", tree / "usr/share/doc/flexedge")
    for path in (tree, *tree.rglob("*")):
        runs = path.parent.name in ("DEBIAN", "bin") and path.name != "control"
        path.chmod(0o755 if runs or path.is_dir() else 0o644)


def describe(tree: Path, version: str, architecture: str) -> None:
    control = tree / "DEBIAN/control"
    control.write_text(
        control.read_text().format(
            version=version,
            architecture=architecture,
            maintainer=os.environ.get("DEBEMAIL", "flexedge"),
            size_kb=sum(path.stat().st_size for path in tree.rglob("*")) // 1024,
            glibc_minor=GLIBC_MINOR,
            minor=sys.version_info.minor,
            next_minor=sys.version_info.minor + 1,
        )
    )


def main() -> None:
    native = "arm64" if platform.machine() in ("aarch64", "arm64") else "amd64"
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--arch", choices=MACHINES, default=native, help="default: %(default)s")
    parser.add_argument("--revision", type=int, default=1, help="after the version's hyphen")
    parser.add_argument("--out", type=Path, default=ROOT / "dist", help="default: dist/")
    options = parser.parse_args()
    if not shutil.which("dpkg-deb"):
        parser.error("dpkg-deb is missing; install the dpkg package")

    with tempfile.TemporaryDirectory() as scratch:
        pip("wheel", "--no-deps", "--wheel-dir", scratch, ROOT)
        (wheel,) = Path(scratch).glob("*.whl")
        version = f"{wheel.name.split('-')[1]}-{options.revision}"
        tree = Path(scratch) / "tree"
        install_libraries(wheel, options.arch, tree / LIBRARIES)
        lay_out(tree)
        describe(tree, version, options.arch)
        options.out.mkdir(parents=True, exist_ok=True)
        package = options.out / f"flexedge_{version}_{options.arch}.deb"
        command = ["dpkg-deb", "--root-owner-group", "-Zzstd", "-z6", "--build", tree, package]
        subprocess.run(list(map(str, command)), check=True, stdout=subprocess.DEVNULL)
    print(package)


if __name__ == "__main__":
    try:
        main()
    except subprocess.CalledProcessError as error:
        sys.exit(error.returncode)
