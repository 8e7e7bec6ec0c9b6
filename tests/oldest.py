"""Prints pip's constraints for the oldest dependencies that pyproject.toml allows."""

import tomllib
from pathlib import Path


def oldest_versions():
    project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
    extras = project["optional-dependencies"]
    requirements = [*project["dependencies"], *extras["dask"], *extras["notebook"]]
    return [requirement.replace(">=", "==") for requirement in requirements]


if __name__ == "__main__":
    print("\n".join(oldest_versions()))
