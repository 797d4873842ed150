"""From rows to CSV, Markdown, LaTeX and HTML."""
