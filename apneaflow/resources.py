"""Where presets and contracts are: inside the package in a wheel, beside it in a checkout."""

from pathlib import Path

PACKAGE_FOLDER = Path(__file__).parent


def resource_folder(name: str) -> Path:
    packaged = PACKAGE_FOLDER / name
    return packaged if packaged.is_dir() else PACKAGE_FOLDER.parent / name
