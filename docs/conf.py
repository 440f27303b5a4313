"""Sphinx's settings, for ``make docs``.

The source folder is the top of the repository, so that a relative link works both here and on a code host.
"""

import logging
import sys
from pathlib import Path

from pygments.lexers.special import TextLexer
from sphinx.highlighting import lexers

import bayespanel

sys.path.insert(0, str(Path(__file__).parent / "_site"))
logging.getLogger("pytensor.configparser").setLevel(logging.WARNING)  # the theme turns on every library's chatter

project = "bayespanel"
release = bayespanel.__version__
extensions = ["myst_nb", "contents", "reference"]

root_doc = "docs/index"
include_patterns = ["docs/**.md", "docs/reference/*.rst", "notebooks/*.ipynb", "data/README.md"]
exclude_patterns = [".*", "build", "site", "**/.ipynb_checkpoints"]

myst_heading_anchors = 4
nb_execution_mode = "off"
nb_merge_streams = True
smartquotes_action = "D"  # dashes only: curly quotes mark the program's own words
highlight_language = "text"
lexers["csv"] = TextLexer()
python_maximum_signature_line_length = 80
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = "The bayespanel manual"
html_static_path = ["_site/manual.css"]
html_css_files = ["manual.css"]
html_extra_path = ["_site/index.html"]
html_show_sphinx = False
html_copy_source = False
html_show_copyright = False
