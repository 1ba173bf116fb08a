"""Sphinx's settings, for `make docs`."""

from importlib.metadata import version as installed

from docutils import nodes
from latex2mathml.converter import convert

project, release = "pulsarfit", installed("pulsarfit")
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
default_role = "code"
autodoc_typehints, autodoc_member_order, autodoc_preserve_defaults = "none", "bysource", True
napoleon_use_ivar = True
html_theme, html_title, html_show_copyright = "furo", f"pulsarfit {release}", False
html_static_path, html_css_files = ["tools/manual.css"], ["manual.css"]
html_math_renderer = "mathml"


def _as_mathml(display):
    """Browsers draw MathML themselves, so the site needs no network."""

    def visit(writer, node):
        writer.body.append(convert(node.astext(), display=display))
        raise nodes.SkipNode

    return visit, None


def setup(app):
    app.add_html_math_renderer("mathml", _as_mathml("inline"), _as_mathml("block"))
