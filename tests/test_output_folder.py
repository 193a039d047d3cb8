"""Results are written through a plain folder, so they get the permissions of the place where they are put."""

import os

import pytest

import fundopt
from fundopt.report.folder import replace_files


def test_no_folder_is_made_private(tmp_path, monkeypatch):
    """Windows takes the mode 0o700 to mean that only the owner may read, and files keep that when they are moved."""
    modes, mkdir = [], os.mkdir

    def recording(path, mode=0o777):
        modes.append(mode)
        mkdir(path, mode)

    monkeypatch.setattr(os, "mkdir", recording)
    replace_files(tmp_path / "out", {"a.csv": "1"}, ())
    assert set(modes) == {0o777}
    assert [path.name for path in (tmp_path / "out").iterdir()] == ["a.csv"]


def test_a_folder_that_denies_writing_is_tried_once(tmp_path, monkeypatch):
    """On Windows, os.access knows nothing of access control lists, so the refusal comes only from mkdir."""
    tried = []

    def denying(path, mode=0o777):
        tried.append(path)
        raise PermissionError(13, "Access is denied")

    monkeypatch.setattr(os, "mkdir", denying)
    with pytest.raises(fundopt.InputError, match=r"cannot be written to .*Access is denied"):
        replace_files(tmp_path, {"a.csv": "1"}, ())
    assert len([path for path in tried if path != tmp_path]) == 1
