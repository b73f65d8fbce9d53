"""Units of length, in the spellings that files have for them."""

import re

from hydrogrid.options import Z_UNITS

_METRE = r"(?:met(?:er|re|ro)[sn]?)"
_FOOT = r"(?:ft|foot|feet|foots)"
_SPELLINGS = {
    rf"m|{_METRE}|mtrs?|gpm|m ?(?:a ?m? ?s ?l|o ?d|a ?o ?d|ahd|nap|n ?h? ?n|s ?l ?m)": 1.0,
    rf"dm|de[cz]i ?{_METRE}": Z_UNITS["dm"],
    rf"cm|[cz]enti ?{_METRE}": Z_UNITS["cm"],
    rf"mm|milli ?{_METRE}": Z_UNITS["mm"],
    rf"km|kilo ?{_METRE}": 1000.0,
    rf"(?:(?:international|intl?) ?)?{_FOOT}(?: ?(?:international|intl?|i))?": Z_UNITS["ft"],
    rf"(?:u ?s ?(?:survey ?|s)?|survey ?|s){_FOOT}|{_FOOT} ?(?:u ?s(?: ?survey)?|survey)": Z_UNITS[
        "us-ft"
    ],
    r"in|inch|inches": 0.0254,
    r"yd|yards?": 0.9144,
    r"fathoms?": 1.8288,
}
_BEFORE = r"(?:(?:elevations?|heights?|altitudes?|depths?|z|units?|linear)(?: in)? )+"
_DATUM = (
    r"(?:above|below|over|relative|wrt|u|uber|ueber|a ?m? ?s ?l|msl|a ?o ?d|ahd|nap|nh?n|ngf"
    r"|(?:navd|ngvd|cgvd|egm|wgs|evrf|dhhn) ?\d*|mllw|ellipsoid(?:al)?|orthometric|geoid)"
)
_NO_UNIT = ("", "unspecified", "unknown", "undefined", "none", "no", "n/a", "null")


def names_a_unit(text: str) -> bool:
    """Return whether the text is more than a format's way of leaving the unit open."""
    return text.strip().lower() not in _NO_UNIT


def metres_in(text: str) -> float | None:
    """Return the metres in a unit of length, or None if the text is not understood as one.

    >>> metres_in("Centimetres above sea level"), metres_in("0.1 m"), metres_in("m/s")
    (0.01, 0.1, None)
    """
    if not text.isascii():
        import unicodedata

        text = re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFKD", text))
    if not text.strip() or len(text) > 200:
        return None
    factor = 1.0
    if multiple := re.fullmatch(r"\s*(\d*\.?\d+(?:[eE][-+]?\d{1,2})?)[\s*]*(\D.*)", text):
        factor, text = float(multiple[1]), multiple[2]
    words = " ".join(re.sub(r"""[-_.,:()\[\]{}"'+]""", " ", text.lower()).split())
    if words in ("m", "metre", "meter"):  # which saves most files the time to compile patterns
        return factor or None
    words = re.sub(rf"^{_BEFORE}| {_DATUM}(?: .*)?$", "", words)
    for spelling, metres in _SPELLINGS.items():
        if re.fullmatch(spelling, words):
            return factor * metres or None
    return factor * _registered(text.strip().lower()) or None


def _registered(name: str) -> float:
    """Return the metres in one of EPSG's rarer units, such as Clarke's foot, or else 0."""
    from pyproj.database import get_units_map

    units = get_units_map(category="linear").items()
    return next((unit.conv_factor for known, unit in units if known.lower() == name), 0.0)
