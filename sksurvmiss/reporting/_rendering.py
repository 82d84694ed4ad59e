"""A report as plain text, or inside scikit-learn's display of an estimator."""

import warnings
from collections.abc import Iterable
from html import escape
from textwrap import fill
from typing import Any

from sklearn.exceptions import NotFittedError

from .._meta import unwrap
from ..core._result import result_of
from ._content import Report, build, describe_tuning, tuned_parameters

_WIDTH = 88
_MOST_ROWS, _MOST_NOTES = 30, 8
# Each colour of text comes with its background, so that it reads even where no theme was detected.
# The selectors outrank those with which notebooks stripe and align every table.
_STYLE = """
div.sksurvmiss { color: var(--sklearn-color-text-on-default-background, #000);
  background: var(--sklearn-color-background, #fff); font: 13px/1.45 sans-serif;
  width: fit-content; max-width: 100%;
  box-sizing: border-box; margin-top: .6em; padding: .7em 1em; border: 1px solid #8888;
  border-radius: .3em; overflow-wrap: anywhere; }
.dark > div.sksurvmiss { color-scheme: dark; }
div.sksurvmiss > :not(div) { max-width: 58em; }
div.sksurvmiss dl { display: grid; grid-template-columns: max-content 1fr; gap: .1em 1em;
  margin: 0; }
div.sksurvmiss dl dt, div.sksurvmiss dl dd { margin: 0; padding: 0; float: none; width: auto; }
div.sksurvmiss dl dt, div.sksurvmiss summary { font-weight: bold; }
div.sksurvmiss div { overflow-x: auto; }
div.sksurvmiss div table { border-collapse: collapse; margin: .8em 0 0; color: inherit;
  font: inherit; font-variant-numeric: tabular-nums; table-layout: auto; }
div.sksurvmiss div table tr:nth-child(n) { background: none; color: inherit; }
div.sksurvmiss div table tr > * { padding: .15em .5em; text-align: right; white-space: nowrap;
  border: 0; border-bottom: 1px solid #8884; }
div.sksurvmiss div table tr > .label { text-align: left; white-space: pre-wrap;
  overflow-wrap: break-word; max-width: 18em; }
div.sksurvmiss p, div.sksurvmiss ul { margin: .5em 0; text-align: left; }
div.sksurvmiss p.note { border-left: 3px solid #e69f00; padding-left: .7em; }
div.sksurvmiss summary { cursor: pointer; display: list-item; }
"""


def report(model: Any) -> str:
    """Describe a fit: its data, its table and notes, a methods paragraph and the references.

    The text tells what took place in `fit`, whatever parameters were set since. Doubts about the
    fit appear under "Notes", and are not warned again. A notebook shows the same for a fitted
    estimator.

    Parameters
    ----------
    model : estimator, Pipeline or search
        Fitted, and ending in an estimator of this package, a `MultipleImputation` or a
        `FocusedSelector`.

    Returns
    -------
    str
        To print or to save. The counts are unweighted, and the table is that of ``summary()``.

    Examples
    --------
    >>> from sksurvmiss import TwoPhaseCox, report
    >>> from sksurvmiss.datasets import load_nwtco
    >>> print(report(TwoPhaseCox(auxiliary="local_histology").fit(*load_nwtco())))
    TwoPhaseCox
    <BLANKLINE>
    Rows:      4,028
    Events:    571
    Missing:   histology in 2,874 rows
    Reference: histology=favourable
    Method:    Cox model; inverse sampling weights; raking; robust standard errors
    ...
    """
    result = result_of(model)
    return _as_text(build(unwrap(model)[1], result, describe_tuning(tuned_parameters(model))))


def with_report(page: str, model: Any) -> str:
    """Add a fitted model's report under the diagram. Nothing here may warn or raise."""
    try:
        # Plug-ins warn in their own ways. scikit-learn's display sets these filters aside too.
        with warnings.catch_warnings(action="ignore"):
            body = _body(build(model, model.result_, quick=True))
    except NotFittedError:
        return page
    except Exception as error:
        body = _tag("p", f"The fit could not be summarised. {type(error).__name__}: {error}")
    # The further classes keep MathJax from reading two dollar signs as a formula.
    classes = "sksurvmiss tex2jax_ignore mathjax_ignore"
    panel = f'<style>{_STYLE}</style><div class="{classes}">{body}</div>'
    # Inside the outermost element, where the theme's colours are set; failing that, after it.
    head, end, tail = page.rpartition("</div><script>")
    return f"{head}{panel}{end}{tail}" if end else page + panel


def _as_text(report: Report) -> str:
    """Lay out the whole report."""
    width = max(map(len, report.facts)) + 2
    facts = [_wrapped(text, f"{heading}:".ljust(width)) for heading, text in report.facts.items()]
    blocks = [
        [report.title],
        facts,
        [*_table(report.rows, report.n_labels), _wrapped(report.caption)],
        ["Notes", *(_wrapped(note, "- ") for note in report.notes)] if report.notes else [],
        ["Methods", _wrapped(report.methods)],
        ["References", *(_wrapped(work, "- ") for work in report.references)],
    ]
    return "\n\n".join("\n".join(lines) for lines in blocks if lines)


def _printable(text: str) -> str:
    """Spell out a label's line breaks and control codes, which would act on the page."""
    return "".join(char if char.isprintable() else repr(char)[1:-1] for char in text)


def _wrapped(text: str, lead: str = "") -> str:
    return fill(
        _printable(text),
        _WIDTH,
        initial_indent=lead,
        subsequent_indent=" " * len(lead),
        break_long_words=False,
        break_on_hyphens=False,
    )


def _table(rows: list[list[str]], n_labels: int) -> list[str]:
    columns = []
    for at, cells in enumerate(zip(*rows, strict=True)):
        texts = list(map(_printable, cells))
        width = max(map(len, texts))
        align = str.ljust if at < n_labels else str.rjust
        columns.append([align(text, width) for text in texts])
    return ["  ".join(row) for row in zip(*columns, strict=True)]


def _tag(name: str, text: str, kind: str = "") -> str:
    """Make an element. All text passes through here."""
    return f"<{name}{f' class={kind!r}' if kind else ''}>{escape(text)}</{name}>"


def _each(name: str, texts: Iterable[str], kind: str = "") -> str:
    return "".join(_tag(name, text, kind) for text in texts)


def _body(report: Report) -> str:
    facts = "".join(_tag("dt", name) + _tag("dd", text) for name, text in report.facts.items())
    caption, notes = report.caption, report.notes[:_MOST_NOTES]
    if (n_rows := len(report.rows) - 1) > _MOST_ROWS:
        caption += f" These are the first {_MOST_ROWS} of {n_rows:,} rows; summary() has all."
    if len(report.notes) > _MOST_NOTES:
        notes.append(f"sksurvmiss.report gives all {len(report.notes)} notes.")
    return (
        f"<dl>{facts}</dl>{_html_table(report.rows[: _MOST_ROWS + 1], report.n_labels)}"
        f"{_tag('p', caption)}{_each('p', notes, 'note')}"
        f"<details><summary>Methods and references</summary>{_tag('p', report.methods)}"
        f"<ul>{_each('li', report.references)}</ul></details>"
    )


def _html_table(rows: list[list[str]], n_labels: int) -> str:
    lines = []
    for at, row in enumerate(rows):
        cell = "td" if at else "th"
        labels, numbers = _each(cell, row[:n_labels], "label"), _each(cell, row[n_labels:])
        lines.append(f"<tr>{labels}{numbers}</tr>")
    return f"<div><table>{''.join(lines)}</table></div>" if rows else ""
