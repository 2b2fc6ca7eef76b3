"""A small catalogue to search, written as shops write theirs."""

_TITLES = {
    "stove": "Trekking gas stove",
    "poles": "Trekking poles",
    "wood-stove": "Wood stove",
    "stove-bag": "Bag for trekking stove",
    "tub": "Acrylic bathtub",
    "heads": "Rain shower head",
    "tee": "Organic T-Shirt",
    "shelves": "Garage shelves",
    "batteries": "Rechargeable batteries",
    "vinyl": "Vinyl plank flooring",
    "fridge": "French door refrigerator",
    "stud": "2 in. x 4 in. x 8 ft. Whitewood Stud",
    "board": "4 in. x 2 in. x 6 ft. Cedar Board",
    "joist": "2 in. x 6 in. x 4 ft. Whitewood Joist",
    "plywood": "3/4 in. x 48 in. x 96 in. Birch Plywood",
    "pipe-half": "1/2 in. x 10 ft. PVC Pipe",
    "pipe-three-quarters": "3/4 in. x 10 ft. PVC Pipe",
    "pipe-wide": "1-1/2 in. x 10 ft. PVC Pipe",
    "drill-18": "M18 18-Volt Cordless Drill",
    "drill-12": "12-Volt Cordless Drill with 18 in. Bag",
    "driver": "Compact Driver DCD771C2",
    "switch": "3-Way Light Switch",
    "wire": "250 ft. 12/2 Solid Wire",
    "boots": "Men's Hiking Boots",
    "boat": "Inflatable boat",
}
_FEATURES = {
    "stove": {"brand": "Alpina", "sku": "TG-4410", "description": "Boils a litre in three minutes."},
    "poles": {"brand": "Alpina", "supplier": "Zorblax Wholesale", "image": "https://shop.example/kettle.png"},
    "wood-stove": {"brand": "Hearth", "category": "Heating"},
}
ITEMS = [{"item_id": name, "title": title, "features": _FEATURES.get(name, {})} for name, title in _TITLES.items()]
