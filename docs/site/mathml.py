"""Turns LaTeX into MathML while the site is built. Browsers show that with no script and no network."""

import re

from docutils import nodes
from latex2mathml.converter import convert
from sphinx.application import Sphinx
from sphinx.util import logging
from sphinx.writers.html5 import HTML5Translator

_NORM = "&#x02016;"


def _write(writer: HTML5Translator, node: nodes.math | nodes.math_block) -> None:
    mathml = convert(node.astext(), display="block" if isinstance(node, nodes.math_block) else "inline")
    # The converter passes on a command that it does not know.
    if unknown := re.findall(r"\\[A-Za-z]+", mathml):
        logging.getLogger(__name__).warning("unknown LaTeX: %s", ", ".join(unknown), location=node)
    # A browser would stretch a norm's first bar to the height of the whole formula, and not its second.
    writer.body.append(mathml.replace(f"<mo>{_NORM}", f'<mo stretchy="false">{_NORM}'))
    raise nodes.SkipNode


def setup(app: Sphinx) -> None:
    app.add_html_math_renderer("mathml", (_write, None), (_write, None))
