"""The report: one HTML page that loads nothing and runs nothing.

All text passes through `_tag` or `escape`, so names stay text.
"""

import base64
import struct
import textwrap
from collections.abc import Iterable, Mapping, Sequence
from html import escape

import pandas as pd

import skising
from skising._cli.figures import Figures, Picture
from skising._cli.outputs import write_text
from skising._cli.pictures import PIXELS_PER_INCH
from skising._model_selection.comparison.result import Comparison, remarks
from skising.plot._comparison import margins_of, with_margin

_PAGE = """<!DOCTYPE html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy"
      content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<title>{title}</title>
<style>{style}</style>
</head>
<body>
<h1>{title}</h1>
{body}
<footer>Made with skising {version}</footer>
</body>
</html>
"""
_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1a1a1a; background: #fff;
       max-width: 72rem; margin: 2rem auto; padding: 0 1rem; overflow-wrap: anywhere; }
h1 { font-size: 1.6rem; line-height: 1.25; }
h2 { margin-top: 2.5rem; border-bottom: 1px solid #ccc; }
h2, h3, small { break-after: avoid; }
h3 { margin-bottom: .2rem; }
p, ul { max-width: 52rem; margin: .6rem 0; }
small, figcaption, footer { display: block; color: #555; font-size: .85rem; }
footer { margin-top: 3rem; }
summary { cursor: pointer; }
body > details { margin: .5rem 0; }
table { border-collapse: collapse; font-size: .9rem; font-variant-numeric: tabular-nums; }
th, td { padding: .3rem .6rem; border-bottom: 1px solid #ddd; text-align: right; }
thead th { vertical-align: bottom; overflow-wrap: normal; line-height: 1.25; }
td { white-space: nowrap; }
.text { text-align: left; white-space: normal; }
tbody .text { font-weight: normal; }
.wide .text { font-weight: bold; overflow-wrap: normal; }
.scroll { overflow-x: auto; margin: .8rem 0; }
.panels { display: flex; flex-wrap: wrap; gap: 0 1rem; }
figure { margin: .5rem 0; max-width: 100%; overflow-x: auto; break-inside: avoid; }
figcaption { width: 0; min-width: 100%; }
img { max-width: 100%; height: auto; }
.three figure { flex: 0 1 calc((100% - 2.1rem) / 3); min-width: 16rem; }
label img { cursor: zoom-in; }
:checked + img { max-width: none; cursor: zoom-out; }
label input { position: absolute; opacity: 0; }
@media (max-width: 64rem), print { table { font-size: .8rem; } th, td { padding: .3rem; } }
@media screen and (max-width: 56rem) {
  .wide thead { display: none; }
  .wide tr, .wide th, .wide td { display: block; }
  .wide { width: 100%; }
  .wide td { border: 0; padding: 0 .3rem; }
  .wide td::before { content: attr(data-heading); float: left; color: #555; }
}
@media print {
  html { font-size: 12px; }
  body { font-size: 1rem; margin: 0; }
  .three figure { min-width: 0; }
}
"""
_COLUMNS = {
    "numerical_error": ("Numerical error", ".2g"),
    "bits_per_bin": ("Gain (bits a row)", "z.4f"),
    "bits_per_spike": ("Gain (bits an event)", "z.4f"),
    "shrinkage": ("Shrinkage", ".3g"),
    "fit_time": ("Fit (s)", ".2f"),
    "n_warnings": ("Warnings", ".0f"),
}
_LEGEND = (
    "Score: the log-likelihood of rows that the model was not fitted to, in nats a row; higher is "
    "better. Each ± is a 95% interval of sampling error, as in the figure. Differences are paired "
    "by row, so their intervals are the ones that tell models apart. Numerical error: the standard "
    "error of the computation; 0 where it is exact. Gain: over independent units; an event is an "
    "active entry, such as a spike. Fit: seconds a fold."
)
_CSS_PIXELS_PER_INCH, _PAGE_PIXELS = 96, 1152
_EDGES_LISTED = 15
_LONGEST_OPEN_NOTE = 400


def write_report(
    path: str, source: str, result: Comparison, description: list[str], figures: Figures
) -> None:
    parts = [
        _tag("p", _verdict(result)),
        _description(description),
        *_ranking(result, figures),
        *_warnings(result),
        *_fits(result, figures),
        *_heat_capacity(figures),
        *_couplings(figures),
    ]
    title, body = escape(f"Model comparison: {source}"), "\n".join(parts)
    write_text(
        path, _PAGE.format(title=title, style=_STYLE, body=body, version=skising.__version__)
    )


def _verdict(result: Comparison) -> str:
    best, *others = [name for name in result.table.index if name not in result.errors]
    if not others:
        return f"{best} is the only model that was scored."
    gap = with_margin(-result.table["difference"].iloc[1], margins_of(result, "difference")[1])
    return (
        f"{best} has the highest held-out score of the {len(others) + 1} models ranked. "
        f"The next, {others[0]}, is behind by {gap} nats a row (95% interval)."
    )


def _description(notes: list[str]) -> str:
    """A long note, such as a list of names, is folded, lest it push the ranking off the screen."""
    items = [
        escape(note)
        if len(note) <= _LONGEST_OPEN_NOTE
        else _folded(textwrap.shorten(note, 140, placeholder=" …"), escape(note))
        for note in notes
    ]
    return f"<ul>{''.join(f'<li>{item}</li>' for item in items)}</ul>"


def _ranking(result: Comparison, figures: Figures) -> list[str]:
    table = result.table
    texts = {"Model": list(map(str, table.index))}
    legend = _LEGEND
    if any(table["given"]):
        texts["Given"] = list(table["given"])
        legend += " Given: what a model is told besides the row. Its score is conditional on that."
    if table["shrinkage"].notna().any():
        legend += " Shrinkage: the share of the data's covariances that an approximation gave up."
    numbers = {
        "Score": list(map(with_margin, table["score"], margins_of(result, "score"))),
        "Difference from best": [
            "best",
            *map(with_margin, table["difference"][1:], margins_of(result, "difference")[1:]),
        ],
    }
    for column, (heading, spec) in _COLUMNS.items():
        if table[column].notna().any():
            numbers[heading] = _formatted(table[column], spec)
    folds = {
        f"Fold {k}": _formatted(scores[table.index], ".4f")
        for k, (_, scores) in enumerate(result.fold_scores.iterrows(), 1)
    }
    return [
        _tag("h2", "Ranking"),
        _table(texts, numbers),
        f"<p>{_tag('small', legend)}</p>",
        _list(result.notes),
        _figure(figures.ranking),
        _folded("The score in each fold", _table({"Model": texts["Model"]}, folds)),
    ]


def _warnings(result: Comparison) -> list[str]:
    sections = [_tag("h3", title) + _list(lines) for title, lines in remarks(result).items()]
    return [_tag("h2", "Warnings"), *(sections or [_tag("p", "None.")])]


def _fits(result: Comparison, figures: Figures) -> list[str]:
    train, test = figures.fold
    parts = [
        _tag("h2", f"Where each model fits: the first of {result.n_folds} folds"),
        _tag(
            "p",
            f"The ranking uses every fold; from here on, only the first is shown. Each model is "
            f"fitted to its {len(train):,} training rows, and set against its {len(test):,} "
            "held-out rows.",
        ),
    ]
    if figures.fits:
        reading = [
            "Pairs and triplets: a model that fits puts its points on the diagonal, up to the "
            "noise of the held-out rows. Pairwise models are not fitted to triplets, so those "
            "test them. At most 5,000 triplets are drawn, the same for every model.",
            "Active units: how often that many are active together.",
            "The bars in these panels span one standard error either "
            "way. They take the rows as independent, so are too short for correlated rows.",
        ]
        parts.append(_list(reading))
    parts += [_tag("p", f"{name} is left out: {why}.") for name, why in figures.not_drawn.items()]
    for name, pictures in figures.fits.items():
        parts += [_tag("h3", name), _tag("small", figures.settings[name])]
        parts.append(_panels(pictures, "panels three"))
    return parts


def _heat_capacity(figures: Figures) -> list[str]:
    parts = []
    if figures.heat_capacity:
        meaning = (
            "The variance of the log-probability, when a model's probabilities are raised to the "
            "power 1/T. It describes the models, not the data. Models that score alike can differ "
            "in it, above all away from T = 1."
        )
        parts += [_tag("p", meaning), _figure(figures.heat_capacity)]
    if figures.too_large_to_heat:
        omitted = (
            f"Left out, as too costly with this many units: "
            f"{', '.join(figures.too_large_to_heat)}. "
            "In Python, skising.plot.HeatCapacityDisplay estimates it from samples."
        )
        parts.append(_tag("p", omitted))
    return [_tag("h2", "Heat capacity"), *parts] if parts else []


def _couplings(figures: Figures) -> list[str]:
    if figures.edges is None:
        return []
    (best, pictures), *others = figures.couplings.items()
    edges = figures.edges.head(_EDGES_LISTED)
    ends = {"Unit": edges["source"], "Other unit": edges["target"]}
    meaning = (
        f"{best} is the best of the models that have couplings. A positive coupling means that two "
        "units are active together more than the other units explain. Of its "
        f"{len(figures.edges):,} couplings of ±1 spins, in the first fold, the strongest are:"
    )
    return [
        _tag("h2", "Couplings"),
        _tag("p", meaning),
        _table(
            {heading: list(map(str, names)) for heading, names in ends.items()},
            {"Coupling": _formatted(edges["weight"], "+.3f")},
        ),
        _panels(pictures[::-1]),
        *(_folded(f"The couplings of {name}", _panels(each)) for name, each in others),
    ]


def _formatted(values: Iterable[float], spec: str) -> list[str]:
    return ["" if pd.isna(value) else format(value, spec) for value in values]


def _tag(name: str, text: str, attributes: str = "") -> str:
    return f"<{name}{attributes}>{escape(text)}</{name}>"


def _list(lines: Iterable[str]) -> str:
    return f"<ul>{''.join(_tag('li', line) for line in lines)}</ul>"


def _folded(summary: str, content: str) -> str:
    return f"<details>{_tag('summary', summary)}{content}</details>"


def _table(texts: Mapping[str, Sequence[str]], numbers: Mapping[str, Sequence[str]]) -> str:
    """Columns of text, which may wrap, and then of numbers. On a phone, a wide row is stacked."""
    columns = [[_tag("th", cell, ' class="text"') for cell in (h, *c)] for h, c in texts.items()]
    columns += [
        [_tag("th", h), *(_tag("td", cell, f' data-heading="{escape(h)}"') for cell in cells)]
        for h, cells in numbers.items()
    ]
    head, *rows = (f"<tr>{''.join(row)}</tr>\n" for row in zip(*columns, strict=True))
    kind = ' class="wide"' if len(columns) > 3 else ""
    table = f"<table{kind}><thead>{head}</thead><tbody>{''.join(rows)}</tbody></table>"
    return f'<div class="scroll">{table}</div>'


def _panels(pictures: list[Picture], kind: str = "panels") -> str:
    return f'<div class="{kind}">{"".join(map(_figure, pictures))}</div>'


def _figure(picture: Picture) -> str:
    if not picture.png:
        return _tag("p", picture.caption)
    (pixels,) = struct.unpack_from(">I", picture.png, 16)  # A PNG file states its width there.
    width = pixels * _CSS_PIXELS_PER_INCH // PIXELS_PER_INCH
    source = f"data:image/png;base64,{base64.b64encode(picture.png).decode()}"
    image = f'<img src="{source}" width="{width}" alt="{escape(picture.caption)}">'
    caption = picture.caption
    if width > _PAGE_PIXELS:
        image = f'<label><input type="checkbox">{image}</label>'
        caption += " Click it to enlarge it."
    return f"<figure>{image}{_tag('figcaption', caption)}</figure>"
