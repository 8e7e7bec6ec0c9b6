"""Runs that release 0.1.0 stored repeat, though their files are now refused or read otherwise.

stored-runs.zip has a result folder for each kind of file, cut down to what repeating it needs. The
folders are under the commit that wrote them: 45adc5e, the first release, or df185ab.
"""

import zipfile

import pytest

from tests.meshes import CASES, assert_reads_as_the_release

ARCHIVE = CASES / "files" / "stored-runs.zip"
with zipfile.ZipFile(ARCHIVE) as archive:
    FILES = archive.namelist()
FOLDERS = [name.removesuffix("/summary.json") for name in FILES if name.endswith("summary.json")]


@pytest.mark.filterwarnings("ignore::UserWarning")  # of what is refused now, or was filled in
@pytest.mark.parametrize("folder", FOLDERS)
def test_stored_run_gives_the_same_iterates(folder):
    with zipfile.ZipFile(ARCHIVE) as archive:
        archive.extractall(members=[name for name in FILES if name.startswith(f"{folder}/")])
    assert_reads_as_the_release(folder)
