"""Where the files of earlier releases are, and reading them without the code under test."""

import csv

import pytest

from tests.paths import FIXTURES

RELEASE_2 = FIXTURES / "release-0.2.0"
RELEASE_3 = FIXTURES / "release-0.3.0"
RELEASE_4 = FIXTURES / "release-0.4.0"
RELEASE_5 = FIXTURES / "release-0.5.0"
each_release = pytest.mark.parametrize("release", [RELEASE_2, RELEASE_3], ids=lambda folder: folder.name)


def rows(path):
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def keys_of(old, new):
    """`new` with only the keys that `old` has, at every depth."""
    if isinstance(old, dict) and isinstance(new, dict):
        return {key: keys_of(old[key], value) for key, value in new.items() if key in old}
    if isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        return list(map(keys_of, old, new))
    return new
