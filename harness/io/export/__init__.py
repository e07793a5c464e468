"""Writing tables as text, LaTeX and workbooks."""
