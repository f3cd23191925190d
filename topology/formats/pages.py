"""What the HTML reports share: how a template is filled in, and the look of their text and tables."""

from pathlib import Path

from jinja2 import Environment, FileSystemLoader, StrictUndefined

_STYLE = """
:root { --ink: #1b222b; --faint: #5d6875; --rule: #d9dee4 }
body { max-width: 1120px; margin: 40px auto; padding: 0 24px; color: var(--ink); background: white }
body { font: 14px/1.45 system-ui, sans-serif }
h1 { margin: 0; font-size: 32px }
h2 { margin: 44px 0 6px; padding-bottom: 4px; border-bottom: 2px solid var(--ink); font-size: 19px }
.kind { margin: 0; color: var(--faint); letter-spacing: 0.12em; text-transform: uppercase }
.note { margin: 6px 0 10px; color: var(--faint) }
dl { display: flex; flex-wrap: wrap; gap: 12px 40px; margin: 20px 0; padding: 14px 0 }
dl { border-block: 1px solid var(--rule) }
dt { color: var(--faint); font-size: 12px }
dd { margin: 0; font-size: 17px; font-weight: 600 }
table { border-collapse: collapse; font-size: 12.5px; font-variant-numeric: tabular-nums }
th, td { padding: 3px 8px; border-bottom: 1px solid var(--rule); text-align: left }
th { border-color: var(--faint) }
.n { text-align: right }
"""


def render(template: Path, **values: object) -> str:
    """The template may include the files beside it, and is given `common_style` too."""
    pages = Environment(loader=FileSystemLoader(template.parent), autoescape=True, undefined=StrictUndefined)
    return pages.get_template(template.name).render(common_style=_STYLE, **values)
