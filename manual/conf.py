"""Sphinx's settings for `make docs`. The source is the repository itself, so that its links hold on GitHub too."""

import inspect
import re
import shutil
from pathlib import Path

import slpirs

project = "slpirs"
author = "The slpirs developers"
release = slpirs.__version__

extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "sphinx.ext.viewcode", "sphinx-mathjax-offline"]
root_doc = "README"
include_patterns = ["README.md", "docs/*.md", "notebooks/*.ipynb", "manual/*.md"]
exclude_patterns = [".*", "build", "output"]

myst_enable_extensions = ["amsmath", "dollarmath", "html_image"]
myst_dmath_double_inline = True  # Jupyter allows $$ within a paragraph
myst_heading_anchors = 4
nb_execution_mode = "off"
nb_render_markdown_format = "myst"
nb_code_prompt_show, nb_code_prompt_hide = "Show the code", "Hide the code"
smartquotes = False  # it would turn --out into a dash, and the quotes of "slot" into ones that Python refuses

default_role = "py:obj"  # in a docstring, `solve` links to solve
add_module_names = False
autodoc_default_options = {  # leaves out the methods that are for the library's own use
    "exclude-members": "check_sizes, checked_spacing, checked_symbols, checked_theta, chosen, design, fixed_theta, of, "
    "regions, state_index, state_theta"
}
autodoc_member_order = "bysource"
autodoc_typehints = "none"  # the docstrings give shapes and units, which say more
napoleon_use_ivar = True
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"slpirs {release}"
html_static_path = ["style.css"]
html_css_files = ["style.css"]
html_copy_source = html_show_copyright = False

FIRST_PAGES = ("recipes", "api", "designs", "studies", "channels", "commands")  # any other page follows them
SECTIONS = {  # the reference's headings, and the packages whose public names go under each
    "The model": ("model",),
    "Designs for one block": ("solvers",),
    "Studies": ("simulation",),
    "Files": ("files",),
    "Pictures": ("plotting", "teaching"),
}


def contents(app):
    """Return the sidebar, made from the pages that exist."""
    found = sorted(app.env.found_docs)
    pages = dict.fromkeys([f"docs/{name}" for name in FIRST_PAGES] + found)
    parts = {
        "Notebooks": [page for page in found if page.startswith("notebooks/")],
        "Docs": [page for page in pages if page.startswith("docs/") and page in found],
        "Reference": ["manual/reference"],
    }
    lines = []
    for caption, entries in parts.items():
        lines += ["```{toctree}", ":hidden:", f":caption: {caption}", *entries, "```"]
    return lines


def reference():
    """Return an entry for each public name."""
    entries = {package: [] for packages in SECTIONS.values() for package in packages}
    for name in sorted(set(slpirs.__all__) - {"__version__"}):
        thing = getattr(slpirs, name)
        entry = [f".. autoclass:: {name}", "   :members:"] if inspect.isclass(thing) else [f".. autofunction:: {name}"]
        entries[thing.__module__.split(".")[1]] += ["```{eval-rst}", *entry, "```"]
    lines = ["```{py:currentmodule} slpirs", "```"]
    for heading, packages in SECTIONS.items():
        lines += [f"## {heading}", *(line for package in packages for line in entries[package])]
    return lines


def complete_page(app, page, source):
    # A link to a heading keeps its capitals in Jupyter, and has none here.
    source[0] = re.sub(r"(\]\([\w./-]*)(#[\w-]+\))", lambda link: link[1] + link[2].lower(), source[0])
    if page == root_doc:
        source[0] += "\n".join(["", *contents(app)])
    elif page == "manual/reference":
        source[0] += "\n".join(["", *reference()])


def escape_docstring(app, what, name, thing, options, lines):
    """Keep |θ|, f(**options) and `Scheme`s as they are written, which reStructuredText would take for markup."""
    example = False
    for index, line in enumerate(lines):
        example = bool(line.strip()) and (example or line.lstrip().startswith(">>>"))
        if not example:
            lines[index] = re.sub(r"(`[^`]*`)(\w?)|\||\*\*(?=\w+\))", _escape, line)


def _escape(match):
    code, suffix = match.groups()
    if code is None:
        return "".join(rf"\{mark}" for mark in match[0])
    return rf"{code}\ {suffix}" if suffix else code


def write_index(app, error):
    if error is None:
        shutil.copy(Path(app.outdir, f"{root_doc}.html"), Path(app.outdir, "index.html"))


def setup(app):
    app.connect("source-read", complete_page)
    app.connect("autodoc-process-docstring", escape_docstring)
    app.connect("build-finished", write_index)
