"""Rewrite the tables that the pages take from the code and from the results: make tables.

A page asks for one with a cog marker, such as `<!-- [[[cog show(results.headline()) ]]] -->`.
"""

import sys
from pathlib import Path

from cogapp import Cog

ROOT = Path(__file__).resolve().parents[2]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").rglob("*.md"))]

# Markdown needs a blank line on each side of a table.
_PROLOGUE = r"""
import cog
from docs.tools import from_code as code, from_results as results
def show(table):
    cog.out(f"\n{table}\n")
"""


def run_cog(*options: str) -> int:
    """Run cog on every page, and return its exit status."""
    return Cog().main(["cog", "-n", "utf-8", "-U", "-p", _PROLOGUE, *options, *map(str, PAGES)])


if __name__ == "__main__":
    sys.exit(run_cog("-r", "--verbosity=1"))
