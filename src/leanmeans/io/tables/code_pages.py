"""Guessing the encoding of text that is not UTF-8."""

import re

_CODE_PAGES = "cp1252 cp1250 cp1251 cp1253 cp1254 cp1255 cp1256 cp932 gb18030 cp949 big5".split()  # noqa: SIM905


def likely_encoding(block: bytes) -> str:
    sample = b"\n".join([line[:2000] for line in block.splitlines() if not line.isascii()][:500])
    text = sample.decode("utf-8", "replace")
    broken = text.count("\ufffd")
    if len(re.findall(r"[^\x00-\x7f]", text)) >= 3 * broken:
        return "utf-8"  # with a few bytes pasted in from elsewhere
    # Accents come singly among ASCII letters. Detectors cannot tell Latin code pages apart on so little.
    if 2 * len(re.findall(rb"[\x80-\xff]{3}", sample)) < len(re.findall(rb"[\x80-\xff]+", sample)):
        return _latin_code_page(sample.decode("cp1252", "replace"))
    from charset_normalizer import from_bytes

    best = from_bytes(sample, cp_isolation=_CODE_PAGES).best()
    return best.encoding if best else "cp1252"


def _latin_code_page(western: str) -> str:
    """Choose cp1252, unless text decoded that way has the marks of misread Polish, Czech or Turkish."""
    is_polish = re.search(r"[a-z][³¹¿][a-z]|\b[A-Z]³[a-z]|(?<!\S)£[a-zó]{2}|[a-zó]Ÿ", western)
    is_czech = re.search("øí|[a-z]ì[a-z]", western) or (re.search("[øè]", western) and re.search("[šžý]", western))
    if is_polish or (is_czech and not re.search("[æåàçêñãð]", western)):
        return "cp1250"
    is_turkish = re.search("[ýþðÝ]", western) and not re.search("[áéíóúæ]", western)  # Icelandic has both sets
    return "cp1254" if is_turkish else "cp1252"


def telling_word(text: str) -> str:
    """The first word that is not ASCII, by which the user can judge the guessed encoding."""
    letter = re.search(r"[^\x00-\x7f]", text)
    around = text[max(0, letter.start() - 20) : letter.end() + 20] if letter else ""
    return next((word for word in re.split(r'[\s,;|"]', around, flags=re.ASCII) if not word.isascii()), "")
