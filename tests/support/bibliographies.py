"""Crossref works, written as a bibliography in each format. Nothing here uses the product."""

import json
import re
import textwrap

_ACCENTS = {"ü": r"{\"u}", "ö": r"\"{o}", "é": r"{\'e}", "á": r"\'a", "ñ": r"{\~n}", "&": r"\&"}


def facts(work):
    """Return what a person would copy from a work, with its `given` DOI if it has that field."""
    title = " ".join(re.sub(r"<[^>]*>", "", work["title"][0]).split()).replace("&amp;", "&")
    return {
        "names": [(a["family"], a["given"]) for a in work["author"]],
        "title": title,
        "journal": work["container-title"][0].replace("&amp;", "&"),
        "year": str(work["issued"]["date-parts"][0][0]),
        "volume": work["volume"],
        "pages": work["page"],
        "doi": work.get("given"),
    }


def _latex(text):
    return "".join(_ACCENTS.get(c, "\\" * (c in "%_#$") + c) for c in text)


def _initials(given, mark="."):
    return "".join(word[0] + mark for word in re.findall(r"\w+", given))


def _apa(f):
    *others, last = [f"{family}, {_initials(given)}" for family, given in f["names"]]
    names = f"{', '.join(others)}, & {last}" if others else last
    link = f" https://doi.org/{f['doi']}" if f["doi"] else ""
    imprint = f"{f['journal']}, {f['volume']}, {f['pages'].replace('-', chr(0x2013))}"
    return f"{names} ({f['year']}). {f['title']}. {imprint}.{link}"


def _vancouver(f):
    names = ", ".join(f"{family} {_initials(given, '')}" for family, given in f["names"][:6])
    link = f" doi:{f['doi']}" if f["doi"] else ""
    return f"{names}. {f['title']}. {f['journal']}. {f['year']};{f['volume']}:{f['pages']}.{link}"


def _wrapped(text, width, first="", rest=""):
    return textwrap.fill(
        text, width, initial_indent=first, subsequent_indent=rest, break_long_words=False
    )


def _bibtex(n, f, journal="journal", year="year"):
    fields = {
        "author": _latex(" and ".join(map(", ".join, f["names"]))),
        "title": f"{{{_latex(f['title'])}}}",
        journal: _latex(f["journal"]),
        year: f["year"],
        "volume": f["volume"],
        "pages": f["pages"].replace("-", "--"),
        "doi": f["doi"],
    }
    lines = ",\n".join(f"  {name} = {{{value}}}" for name, value in fields.items() if value)
    return f"@article{{ref{n},\n{lines}\n}}\n"


def _ris(n, f):
    first, _, last = f["pages"].partition("-")
    tags = [("TY", "JOUR"), *(("AU", ", ".join(name)) for name in f["names"]), ("TI", f["title"])]
    tags += [("T2", f["journal"]), ("PY", f["year"]), ("VL", f["volume"]), ("SP", first)]
    tags += [("EP", last), ("DO", f["doi"])]
    return "".join(f"{tag}  - {value}\n" for tag, value in tags if value) + "ER  - \n"


def _csl(n, f):
    return {
        "id": f"ref{n}",
        "type": "article-journal",
        "title": f["title"],
        "author": [{"family": family, "given": given} for family, given in f["names"]],
        "container-title": f["journal"],
        "issued": {"date-parts": [[int(f["year"])]]},
        "volume": f["volume"],
        "page": f["pages"],
    } | ({"DOI": f["doi"]} if f["doi"] else {})


def _bibitem(n, f):
    names = _latex(" and ".join(f"{given} {family}" for family, given in f["names"]))
    imprint = f"{f['volume']}:\\penalty0 {f['pages'].replace('-', '--')}, {f['year']}"
    blocks = [names, _latex(f["title"]), f"\\emph{{{_latex(f['journal'])}}}, {imprint}"]
    blocks += [f"\\doi{{{f['doi']}}}"] * bool(f["doi"])
    return f"\\bibitem[{{X}}({f['year']})]{{ref{n}}}\n" + ".\n\\newblock ".join(blocks) + ".\n"


def _biber(n, f):
    names = "".join(
        f"  {{{{hash=1}}{{%\n family={{{family}}},\n familyi={{X}},\n given={{{given}}}}}}}%\n"
        for family, given in f["names"]
    )
    fields = {"title": f["title"], "journaltitle": f["journal"], "volume": f["volume"]}
    fields = {name: _latex(value) for name, value in fields.items()} | {"year": f["year"]}
    fields["pages"] = f["pages"].replace("-", "\\bibrangedash ")
    return (
        f"\\entry{{ref{n}}}{{article}}{{}}\n\\name{{author}}{{{len(f['names'])}}}{{}}{{%\n{names}}}\n"
        + "".join(f"\\field{{{name}}}{{{value}}}\n" for name, value in fields.items())
        + (f"\\verb{{doi}}\n\\verb {f['doi']}\n\\endverb\n" if f["doi"] else "")
        + "\\endentry\n"
    )


_ENTRIES = {
    "bibtex": _bibtex,
    "biblatex": lambda n, f: _bibtex(n, f, "journaltitle", "date"),
    "ris": _ris,
    "bbl": _bibitem,
    "biber": _biber,
    "lines": lambda n, f: _apa(f),
    "word": lambda n, f: f"{n}.\t{_vancouver(f)}",
    "numbered": lambda n, f: _wrapped(f"[{n}] {_apa(f)}", 58),
    "dotted": lambda n, f: _wrapped(f"{n}. {_vancouver(f)}", 70),
    "hanging": lambda n, f: _wrapped(_apa(f), 104, rest="    "),
    "indented": lambda n, f: _wrapped(_apa(f), 80, first="\t"),
    "paragraphs": lambda n, f: _wrapped(_vancouver(f), 72) + "\n",
    "flush": lambda n, f: _wrapped(_apa(f), 66),
}
FORMATS = [*_ENTRIES, "csl"]


def written(form, works):
    numbered = list(enumerate(map(facts, works), 1))
    if form == "csl":
        return json.dumps([_csl(*each) for each in numbered], indent=2, ensure_ascii=False) + "\n"
    return "\n".join(_ENTRIES[form](*each) for each in numbered) + "\n"
