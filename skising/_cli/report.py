"""The report: one HTML page that loads nothing and runs nothing."""

import base64
from collections.abc import Iterable
from html import escape

import skising
from skising._cli.figures import Figures, Picture
from skising._cli.outputs import write_text
from skising._model_selection.comparison.result import LEGEND, Comparison, formatted_table, remarks

_PAGE = """<!DOCTYPE html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy"
      content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<title>{title}</title>
<style>
body {{ font: 16px/1.5 system-ui, sans-serif; color: #1a1a1a; background: #fff;
       max-width: 72rem; margin: 2rem auto; padding: 0 1rem; overflow-wrap: anywhere; }}
h2 {{ margin-top: 2rem; border-bottom: 1px solid #ccc; }}
.scroll {{ overflow-x: auto; }}
table {{ border-collapse: collapse; font-variant-numeric: tabular-nums; white-space: nowrap;
        font-size: .9rem; }}
th, td {{ padding: .3rem .7rem; text-align: right; border-bottom: 1px solid #ddd; }}
th:first-child {{ text-align: left; }}
.panels {{ display: grid; grid-template-columns: repeat(auto-fill, minmax(20rem, 1fr)); }}
figure {{ margin: .5rem; max-width: 50rem; }}
img {{ width: 100%; }}
figcaption, footer {{ color: #555; font-size: .9rem; text-align: center; }}
</style>
</head>
<body>
<h1>{title}</h1>
{body}
<footer>skising {version}</footer>
</body>
</html>
"""


def write_report(
    path: str, source: str, result: Comparison, description: list[str], figures: Figures
) -> None:
    """Write the page. All text passes through `_tag` or `escape`, so names stay text."""
    parts = [_list(description), _tag("h2", "Ranking"), _table(formatted_table(result))]
    parts += [_list([LEGEND, *result.notes]), _figure(figures.ranking), _tag("h2", "Warnings")]
    sections = [_tag("h3", title) + _list(lines) for title, lines in remarks(result).items()]
    parts += sections or [_tag("p", "None.")]
    parts += [
        _tag("h2", "Where each model fits"),
        _tag("p", "Each model is fitted without the first test fold, and compared with it."),
    ]
    for name, pictures in figures.by_model.items():
        parts += [_tag("h3", name), f'<div class="panels">{"".join(map(_figure, pictures))}</div>']
    title = escape(f"Model comparison: {source}")
    write_text(path, _PAGE.format(title=title, body="\n".join(parts), version=skising.__version__))


def _tag(name: str, text: str) -> str:
    return f"<{name}>{escape(text)}</{name}>"


def _list(lines: Iterable[str]) -> str:
    return f"<ul>{''.join(_tag('li', line) for line in lines)}</ul>"


def _table(cells: list[list[str]]) -> str:
    headings = "".join(_tag("th", heading) for heading in cells[0])
    rows = "".join(
        f"<tr>{_tag('th', name)}{''.join(_tag('td', cell) for cell in numbers)}</tr>\n"
        for name, *numbers in cells[1:]
    )
    table = f"<table><thead><tr>{headings}</tr></thead>\n<tbody>{rows}</tbody></table>"
    return f'<div class="scroll">{table}</div>'


def _figure(picture: Picture) -> str:
    source = f"data:image/png;base64,{base64.b64encode(picture.png).decode()}"
    image = f'<img src="{source}" alt="{escape(picture.caption)}">' if picture.png else ""
    return f"<figure>{image}{_tag('figcaption', picture.caption)}</figure>"
