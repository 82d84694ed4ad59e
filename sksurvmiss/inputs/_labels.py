"""Labels that may not be what they seem: misspellings, and marks or codes for no value."""

import re
from collections import Counter
from difflib import SequenceMatcher
from typing import Any
from unicodedata import normalize

import pandas as pd

from .._checks import listing, plain
from .._notes import warn

_BLANK = r"|\?|n[/.]a|<na>|nan|#(n/a|name\?|(value|div/0|num|ref|null)!)"
_DASH = r"-{1,3}|[\u2013\u2014]"
# Unlike the marks above, these can be meant as they stand. The bracketed ones are TCGA's.
NOT_KNOWN = (
    r"unk|unknown|missing|refused|don.?t know|undetermined|indeterminate|unspecified|unclassified"
    r"|not ?(known|recorded|reported|available|determined|specified|stated|done|measured)"
    r"|(not |un)ascertained|no (answer|data|information)"
)
_MISSING_CODE = re.compile(r"-?(9+|9+[78]|77+|88+)(\.9+)?|-[178]")
_ABSENT = rf"{NOT_KNOWN}|not (applicable|evaluated|submitted)|n/?a"
EXPORT_MARK = rf"[\[(<_]+({_ABSENT})[\])>_]+|\[(discrepancy|pending|completed)\]|'-+|\\n"
_DECLARE = "To keep the labels as they are, use `.astype('category')`."


def is_missing_code(number: float) -> bool:
    """Tell whether a number is one of the usual codes for no value, such as 999 or -99."""
    is_possible = abs(number) > 6 or abs(number + 1) < 0.01  # a quick look spares most
    return is_possible and bool(_MISSING_CODE.fullmatch(f"{number:.3f}".rstrip("0").rstrip(".")))


def spelling(label: Any) -> str:
    """Reduce a label to what is left without case, spaces, type, Unicode form and a full stop."""
    text = normalize("NFKC", str(plain(label)))
    return " ".join(text.split()).casefold().removesuffix(".0").removesuffix(".")


def is_typo(label: Any, name: Any) -> bool:
    """Tell whether a label is a name mistyped, and not another entry of the same code list.

    Entries differ by a digit, a short word, a prefix such as "un", or a last letter.
    """
    one, other = (re.split(r"(?<=[^\W\d])[\s_-]+(?=\w)", spelling(each)) for each in (label, name))
    a, b = "".join(w for w in one if w not in other), "".join(w for w in other if w not in one)
    return a == b or (
        (a + b).isalpha()
        and min(len(a), len(b)) > 3
        and abs(len(a) - len(b)) < 2
        and a[0] == b[0]
        and a[:-1] != b[:-1]
        and (sorted(a) == sorted(b) or SequenceMatcher(None, a, b).ratio() >= 0.85)
    )


def unreadable(series: pd.Series) -> str:
    """Quote a few values that are no numbers, and by preference ones that do not parse as such."""
    values = series.dropna().astype(str).drop_duplicates()
    worst = values[pd.to_numeric(values, errors="coerce").isna()]
    return listing(worst if len(worst) else values, 3)


def check_labels(labels: Any, owner: str, if_missing: str, *, refuse: bool = True) -> None:
    """Refuse distinct labels that stand for one thing or for none, and warn of those that may.

    A categorical is never refused. A plain list, as of causes, is refused for case and "NA" too.
    """
    dtype, labels = getattr(labels, "dtype", None), list(labels)
    if not any(isinstance(label, str) for label in labels):
        return
    text, is_text = {raw: spelling(raw) for raw in labels}, str(dtype) != "category"

    def fault(marks: str, *, strict: bool) -> str:
        """Return what is wrong, or "". Case and "NA" count only if `strict`."""
        form = re.compile(f"{marks}|na|null" if strict else marks)
        if blank := [raw for raw in labels if form.fullmatch(text[raw])]:
            return (
                f"{owner} holds {listing(blank)}, which seems to mark a missing value. "
                f"{if_missing} If it is a real label, give it a fuller name."
            )
        distinct = labels if strict else {repr(raw).casefold(): raw for raw in labels}.values()
        counts = Counter(text[raw] for raw in distinct)
        alike = listing(sorted((raw for raw in labels if counts[text[raw]] > 1), key=spelling))
        return alike and (
            f"{owner} has labels that differ only by case, spaces, type, encoding or a full stop: "
            f"{alike}. Spell each one way, as with `.str.strip().str.lower()`, or rename them."
        )

    # Beside pluses, dashes are a test's result or a genotype.
    marks = _BLANK if any("+" in form for form in text.values()) else f"{_BLANK}|{_DASH}"
    exported = EXPORT_MARK if {"++", "+-"} & {*labels} else f"{EXPORT_MARK}|--+"
    if refuse and is_text and (said := fault(marks, strict=dtype is None)):
        raise ValueError(f"{said} {_DECLARE}")
    if (said := fault(f"{marks}|{exported}", strict=False)) and dtype is not None:
        warn("doubtful_labels", said)
    if is_text and (doubt := fault(marks, strict=True)) not in ("", said):
        warn("doubtful_labels", f"{doubt} {_DECLARE}")
