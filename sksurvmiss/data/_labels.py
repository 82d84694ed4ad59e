"""Labels that may not be what they seem: misspellings, and marks or codes for no value."""

import re
from collections import Counter
from collections.abc import Iterable
from difflib import SequenceMatcher
from typing import Any
from unicodedata import normalize

import pandas as pd

from .._checks import listing, plain

_SPREADSHEET_ERRORS = ("#n/a", "#value!", "#div/0!", "#num!", "#ref!", "#name?", "#null!")
_NO_VALUE = frozenset({"", "?", "na", "n/a", "n.a", "<na>", "nan", "null", *_SPREADSHEET_ERRORS})
_DASHES = frozenset({"-", "--", "---", "\u2013", "\u2014"})

# Unlike the marks above, these words and numbers can be meant as they stand.
NOT_KNOWN = (
    r"unk|unknown|missing|refused|don.?t know|undetermined|indeterminate|unspecified|unclassified"
    r"|not ?(known|recorded|reported|available|determined|specified|stated|done|measured)"
    r"|(not |un)ascertained|no (answer|data|information)"
)
_MISSING_CODE = re.compile(r"-?(9+|9+[78]|77+|88+)(\.9+)?|-[178]")


def is_missing_code(number: float) -> bool:
    """Tell whether a number is one of the usual codes for no value, such as 999 or -99."""
    is_possible = abs(number) > 6 or abs(number + 1) < 0.01  # a quick look spares most
    return is_possible and bool(_MISSING_CODE.fullmatch(f"{number:.3f}".rstrip("0").rstrip(".")))


def spelling(label: Any) -> str:
    """Reduce a label to what is left without case, spaces, type, Unicode form and a full stop."""
    text = normalize("NFKC", str(plain(label)))
    return " ".join(text.split()).casefold().removesuffix(".0").removesuffix(".")


def is_slip(label: Any, name: Any) -> bool:
    """Tell whether a label is a name mistyped, and not another entry of the same code list.

    Entries differ by a digit, a short word, a prefix such as "un", or a last letter.
    """
    own, other = (re.split(r"(?<=[^\W\d])[\s_-]+(?=\w)", spelling(each)) for each in (label, name))
    a, b = "".join(w for w in own if w not in other), "".join(w for w in other if w not in own)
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


def check_labels(labels: Iterable[Any], owner: str, if_missing: str) -> None:
    """Refuse distinct labels that stand for one thing, or for none."""
    labels = list(labels)
    if not any(isinstance(label, str) for label in labels):
        return
    spellings = list(map(spelling, labels))
    # Beside a plus, a dash is a test's result.
    marks = _NO_VALUE if any("+" in own for own in spellings) else _NO_VALUE | _DASHES
    if blank := [label for label, own in zip(labels, spellings, strict=True) if own in marks]:
        raise ValueError(
            f"{owner} holds {listing(blank)}, which seems to mark a missing value. {if_missing} "
            "If it is a real label, give it a fuller name."
        )
    counts = Counter(spellings)
    if len(counts) < len(labels):
        pairs = sorted(zip(spellings, labels, strict=True), key=lambda pair: pair[0])
        raise ValueError(
            f"{owner} has labels that differ only by case, spaces, type, encoding or a full stop: "
            f"{listing(label for own, label in pairs if counts[own] > 1)}. Spell each one way, "
            "for example with `.str.strip().str.lower()`. If they are distinct, rename them."
        )
