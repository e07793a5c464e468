"""Normal forms of headers and labels, for comparisons that ignore their spelling."""

import re
import unicodedata

BOOLEANS = dict.fromkeys(("true", "yes", "1", "x", "wahr"), True)
BOOLEANS |= dict.fromkeys(("false", "no", "0", "falsch"), False)

_WORD = re.compile(r"[^\W\d_]+|\d+|[%/$€£¥]")


def split_words(text: str) -> list[str]:
    """Return the words, numbers and unit symbols of `text`, in lower case and without accents."""
    text = re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", text).casefold()
    if not text.isascii():
        letters = unicodedata.normalize("NFKD", text)
        text = "".join(letter for letter in letters if not unicodedata.combining(letter))
    return _WORD.findall(text)


def normalize_header(text: str) -> str:
    """Return `text` without case, spacing, accents and a plural s: "setupcost"."""
    return "".join(split_words(text)).removesuffix("s")


def fold_case(name: object) -> str:
    """Return `name` in lower case and with single spaces. A user's names are compared so."""
    return unicodedata.normalize("NFKC", " ".join(str(name).split())).casefold()


def normalize_label(name: str) -> str:
    """Return an item's or a machine's name without case, leading zeros and a trailing ".0"."""
    folded = fold_case(name)
    return re.sub(r"^0+(?=\d)|(?<=\d)\.0$", "", folded) if folded[:1].isdigit() else folded
