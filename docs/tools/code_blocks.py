"""The fenced code of the manual's pages."""

import re
from pathlib import Path


def blocks(page: Path, language: str) -> list[str]:
    """A page's blocks in one language, in order."""
    text = page.read_text("utf-8")
    return re.findall(rf"^```{language}\n(.*?)^```", text, re.DOTALL | re.MULTILINE)
