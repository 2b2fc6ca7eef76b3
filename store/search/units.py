"""Units of measure: the ways in which each is written, and the measures that are equal."""

from collections.abc import Iterator

_SPELLINGS = {
    "inch": "in inch inches inchs zoll pouces pulgadas \" ''",
    "foot": "ft foot feet '",
    "yard": "yd yds yard yards",
    "mm": "mm millimeter millimeters millimetre millimetres мм",
    "cm": "cm centimeter centimeters centimetre centimetres см",
    "meter": "m meter meters metre metres м",
    "ounce": "oz ounce ounces",
    "pound": "lb lbs pound pounds",
    "mg": "mg мг",
    "gram": "g gr gram grams gramm г",
    "kg": "kg kgs kilo kilos kilogram kilograms кг",
    "ml": "ml milliliter milliliters millilitre millilitres мл",
    "liter": "l ltr liter liters litre litres л",
    "quart": "qt qts quart quarts",
    "gallon": "gal gals gallon gallons",
    "volt": "v volt volts",
    "watt": "w watt watts вт",
    "amp": "a amp amps ampere amperes",
    "hp": "hp horsepower",
    "gauge": "ga gauge guage",
    "degree": "° deg degree degrees",
    "gb": "gb gig gigs gigabyte gigabytes гб",
    "tb": "tb terabyte terabytes тб",
    "pack": "pk pack packs",
    "piece": "pc pcs piece pieces",
}
UNITS = {spelling: unit for unit, spellings in _SPELLINGS.items() for spelling in spellings.split()}
UNITS |= {spelling: spelling for spelling in ("ah", "mah", "btu", "psi", "cc", "cfm", "rpm")}
_RATIOS = [
    ("foot", "inch", 12),
    ("meter", "cm", 100),
    ("meter", "mm", 1000),
    ("cm", "mm", 10),
    ("pound", "ounce", 16),
    ("kg", "gram", 1000),
    ("liter", "ml", 1000),
]


def spelt(number: float) -> str:
    return f"{number:.6f}".rstrip("0").rstrip(".")


def measure(number: str, unit: str) -> str:
    """Return the token of a number with its unit."""
    return f"{number} {unit}"


def equal_measures(number: str, unit: str) -> Iterator[str]:
    """Yield the tokens of the same amount in other units: "48 inch" for 4 feet."""
    for larger, smaller, ratio in _RATIOS:
        if unit == larger:
            yield measure(spelt(float(number) * ratio), smaller)
        elif unit == smaller:
            yield measure(spelt(float(number) / ratio), larger)
