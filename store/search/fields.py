"""What each feature is to a shopper who searches, as its name tells."""

import re
from collections.abc import Iterator
from enum import Enum
from functools import lru_cache

from store.domain.records import Features
from store.features.columns import categories, is_number
from store.features.folding import fold


class Role(Enum):
    """The value is how much a word counts there, beside one in the title."""

    CODE = 1.0
    BRAND = 0.8
    ATTRIBUTE = 0.7
    CATEGORY = 0.65
    OTHER = 0.4
    """It may be the shop's own business, such as a supplier or a note."""
    DESCRIPTION = 0.35


_NAMES = {
    Role.CODE: "sku gtin ean upc isbn mpn barcode asin partnumber modelnumber articlenumber artikelnummer артикул",
    Role.BRAND: "brand vendor manufacturer make author artist director marke hersteller marque marca merk marka"
    " бренд ブランド 品牌",
    Role.ATTRIBUTE: "color colour size material model pattern style gender flavor flavour finish subtitle series"
    " option farbe grosse groesse couleur taille matiere talla colore taglia cor tamanho kleur maat цвет размер"
    " 色 颜色 サイズ 尺码",
    Role.CATEGORY: "category categories subcategory type producttype googleproductcategory genre tag keyword collection"
    " department topic kategorie kategorien categorie categoria kategoria kategori категория カテゴリ 分类",
    Role.DESCRIPTION: "description shortdescription longdescription desc body bodyhtml summary overview synopsis"
    " abstract plot highlight beschreibung descripcion descrizione descricao beschrijving omschrijving opis"
    " описание 説明 描述",
}
_ROLES = {name: role for role, names in _NAMES.items() for name in names.split()}
_AROUND_A_NAME = re.compile(r"^(?:product|item|variant|g:|attribute)|\d*(?:name|value)?s?$")
_ADDRESS = re.compile(r"(?:https?:/)?/\S*|\S+\.(?:jpe?g|png|gif|webp|avif|svg)|\d{4}-\d\d-\d\d[\d\sT:.+Z-]*", re.I)
"""Or a date."""


@lru_cache(maxsize=4096)
def role_of(name: str) -> Role:
    """Only a whole name counts, so "supplier_sku" and "internal_description" are `OTHER`."""
    plain = re.sub(r"[\s_.()-]+", "", fold(name))
    return _ROLES.get(plain) or _ROLES.get(_AROUND_A_NAME.sub("", plain), Role.OTHER)


def texts_of(features: Features) -> Iterator[tuple[str, list[str]]]:
    """Yield the names and the values of the features that hold something to search for."""
    for name, value in features.items():
        if isinstance(value, bool) or (is_number(value) and role_of(name) not in (Role.CODE, Role.ATTRIBUTE)):
            continue
        if values := [text for text in categories(value) if text and not _ADDRESS.fullmatch(text)]:
            yield name, values
