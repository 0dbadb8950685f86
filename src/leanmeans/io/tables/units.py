"""Units and currencies beside a number, and angles in degrees. The patterns serve both Python and Polars."""

import re

import polars as pl

_MEASURES = """
    nm µm mm cm m km in ft mi mg g kg t lb lbs oz ml mL cl l L m² m2 m³ m3 km² ha sqft ms s sec min h hr hrs days
    weeks months yr yrs years km/h kmph mph m/s kmpl mpg W kW MW Wh kWh mAh V A hp bhp cc CC Nm Hz kHz MHz GHz KB MB
    GB TB px ° °C °F K Pa hPa bar psi mmHg ppm cal kcal dB bpm rpm
"""
_CURRENCIES = """
    USD EUR GBP JPY CNY RMB CHF CAD AUD NZD SEK NOK DKK PLN CZK HUF RON RUB UAH TRY TL BRL MXN ARS CLP COP INR IDR KRW
    SGD HKD ZAR AED kr kr. Kr zł Kč Ft lei Fr. Rs Rs. Rp Rp. RM R S/ руб руб. грн 円 元 원
"""  # noqa: RUF001
CURRENCIES = frozenset(_CURRENCIES.split())
UNITS = frozenset(_MEASURES.split()) | (CURRENCIES - {"R"})
CURRENCY_SIGN = r"(?:(?:R|US|U|CA?|AU?|NZ|HK|NT|S|MX|AR|CL|RD)?\$|[£¥฿\u20a0-\u20bf\uffe5])"

# A number with a word before or after it. Letters need a space, since RM101 and 12m are as likely to be codes.
_SPACE = r"[ \xa0\u202f]"
_NUMBER = r"[+\-\u2212]?[0-9](?:[0-9.,' \xa0\u202f]*[0-9])?"
_BEFORE = rf"(?:[^\s0-9+\-]+{_SPACE}|R[sp]\.?)"
_AFTER = rf"(?:{_SPACE}[^\s0-9][^\s]*|[^\x00-\x7f][^\s0-9]*)"
WITH_UNIT = rf"^(-?)({_BEFORE}?)({_NUMBER})({_AFTER}?)$"

DEGREE_SIGN = r"[°º\u02da]"
_PART = r"[0-9]{1,3}(?:[.,][0-9]+)?"
_ANGLE = (
    rf"^(?P<before>[NSEW])? ?(?P<sign>[-+\u2212])?(?P<degrees>{_PART}) ?(?:(?P<mark>{DEGREE_SIGN}) ?"
    rf"(?:(?P<minutes>{_PART}) ?['\u2032\u2019]? ?(?:(?P<seconds>{_PART}) ?(?:[\"\u2033\u201d]|'')?)?)?)?"
    r" ?(?P<after>[NSEW])?$"
)
_PLACE_NAME = r"(?i)(^|[\W_])(lat|latitude?|lon|lng|long|longitude?)($|[\W_\d])"


def units_of(cells: pl.Series) -> pl.Series:
    """What stands beside each number, if it is a currency before it, or any one word after it. Otherwise null."""
    parts = cells.str.extract_groups(WITH_UNIT).struct.unnest()
    before, after = (pl.col(group).str.strip_chars() for group in "24")
    unit = pl.when(after == "", before.is_in(CURRENCIES)).then(before).when(before == "", after != "").then(after)
    return parts.select(unit).to_series()


def without_units(cells: pl.Series, units: pl.Series, known: frozenset[str]) -> pl.Series:
    """Strip the unit from each cell whose unit, as `units_of` found it, is `known`."""
    return cells.str.replace(WITH_UNIT, "${1}${3}").zip_with(units.is_in(known).fill_null(False), cells)


def is_amount_or_place(cell: str) -> bool:
    """Whether a cell is money or a coordinate, as 12,50 kr or 0.76° S is. Likely names, such as EUR 2020, are not."""
    if found := re.match(WITH_UNIT, cell):
        word = (found[2] + found[4]).strip()
        if word in CURRENCIES and word != "R":
            return not re.fullmatch(r"(19|20)\d\d", found[3])
    angle = re.match(_ANGLE, cell)
    return bool(angle and angle["mark"] and (angle["before"] or angle["after"]))


def are_places(cells: pl.Series, name: str) -> bool:
    """Whether a column without degree signs holds coordinates.

    12.5 N may be a force, so the column needs opposite compass letters or a coordinate's name.
    """
    letters = set(cells.str.extract(r"^[0-9]+[.,][0-9]+ ?([NSEW])$").drop_nulls())
    return letters in ({"N", "S"}, {"E", "W"}) or re.search(_PLACE_NAME, name) is not None


def angles_in(cells: pl.Series) -> pl.Series:
    """Parse angles as degrees, with south and west negative. Any other cell gives null."""
    texts = cells.str.replace_all(",", ".").str.replace_all(_SPACE + "+", " ")
    parts = texts.str.extract_groups(_ANGLE).struct.unnest()
    degrees, minutes, seconds = (pl.col(part).cast(pl.Float64) for part in ("degrees", "minutes", "seconds"))
    minutes, seconds, letter = minutes.fill_null(0), seconds.fill_null(0), pl.coalesce("before", "after")
    is_angle = pl.col("mark").is_not_null() | letter.is_not_null()
    is_angle &= (minutes <= 60) & (seconds <= 60) & (pl.col("before").is_null() | pl.col("after").is_null())
    is_negative = letter.is_in(["S", "W"]).fill_null(False) | (pl.col("sign") != "+").fill_null(False)
    size = degrees + minutes / 60 + seconds / 3600
    return parts.select(pl.when(is_angle).then(pl.when(is_negative).then(-size).otherwise(size))).to_series()
