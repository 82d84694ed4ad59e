"""The bibliography lists the works that are cited, and no others."""

import re
from pathlib import Path

from sksurvmiss.reporting._references import REFERENCES

ROOT = Path(__file__).parents[1]
PAGE = ROOT / "docs/reference/bibliography.md"
ENTRIES = re.findall(r"^- (.+)", PAGE.read_text("utf-8"), re.MULTILINE)
LISTED = {re.match(r"(\S+) .*?\((\d{4})\)", entry).groups() for entry in ENTRIES}

NAME = r"[A-Z][^\W\d_]+(?:-[^\W\d_]+)?"
OTHERS = rf"(?:, {NAME})*,? and (?:van )?{NAME}| et al\.| and others"
YEAR = r"(?:19|20)\d\d"
CITATION = re.compile(rf"\b({NAME})(?:{OTHERS})?(?:'s)?(?: \(|, )({YEAR})(?! ?\w)")


def citations(text):
    return set(CITATION.findall(" ".join(text.split())))


def cited():
    # Modules are read whole, since the paragraphs of `report` cite works too.
    paths = {ROOT / "README.md", *ROOT.glob("docs/**/*.md"), *ROOT.glob("sksurvmiss/**/*.md")}
    paths |= set(ROOT.glob("sksurvmiss/**/*.py"))
    paths -= {PAGE, ROOT / "sksurvmiss/reporting/_references.py", *ROOT.glob("docs/generated/**/*")}
    return {work: path for path in paths for work in citations(path.read_text("utf-8"))}


def test_each_form_of_citation_is_found():
    text = "Aa's (1988), Bb et\n al. (2021), Cc, Dd and\n Ee (2021) (Ff and Gg, 2002; Hh, 2015)"
    assert sorted(name for name, _ in citations(text)) == ["Aa", "Bb", "Cc", "Ff", "Hh"]


def test_the_references_of_reports_are_listed_word_for_word():
    assert [work for work in REFERENCES.values() if work not in ENTRIES] == []


def test_each_citation_has_an_entry():
    assert {work: path for work, path in cited().items() if work not in LISTED} == {}


def test_each_entry_is_cited():
    assert LISTED - cited().keys() == set()
