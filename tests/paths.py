"""Where the checkout, its stored files and the optional reference data are."""

from pathlib import Path

ROOT = Path(__file__).parents[1]
FIXTURES = ROOT / "tests" / "fixtures"
SHARED = ROOT.parent / "shared"
"""Reference data beside the checkout. Tests that read it skip where it is absent."""
