// A picture for each product: a drawing of the generated shop's goods, the item's own image, or its initial.

const SVG = "http://www.w3.org/2000/svg";
const HUES = { coffee: 45, baking: 90, camping: 195, running: 255, gardening: 145, drawing: 330 };
// Outlines on a grid of 24 by 24, by the name that a product's id holds.
const DRAWINGS = {
  "burr-grinder": "M6 13h12v8H6zM7 8h10l-2 5H9zM12 8V4h6V2M11 17h2",
  "espresso-beans": "M6 18C1 13 12 1 18 6s-6 17-12 12zM6 18c6-2 6-10 12-12",
  "moka-pot": "M5 6h11l-2 7 2 8H6l2-8zM8 13h6M7 6l4-2 4 2M16 7h3v5",
  "milk-jug": "M4 5h11l1 15H6L7 9zM15 8h4v7h-3",
  "pour-over-kettle": "M9 10h7l2 10H7zM7.5 17C2 17 7 8 2 8M16 11h5v5M11 8h3",
  "paper-filters": "M3 8q9-5 18 0l-6 12H9zM9 7l2 13M15 7l-2 13",
  "proving-basket": "M3 11h18c0 11-18 11-18 0zM4 14h16M6 17h12M6 11c1-6 11-6 12 0",
  "rye-flour": "M7 3h10v3l2 3v12H5V9l2-3zM7 6h10M12 18v-7M9.5 12l2.5 2 2.5-2M9.5 15l2.5 2 2.5-2",
  "kitchen-scales": "M4 4h16c-1 5-15 5-16 0zM12 8v3M7 11h10l2 10H5zM9 18a3 3 0 0 1 6 0M12 18l1-2",
  "loaf-tin": "M2 12h20M4 12l2 7h12l2-7M5 12C3 4 21 4 19 12M10 8l-1 2M14 8l-1 2",
  "rolling-pin": "M5 15L15 5l4 4L9 19zM7 17l-4 4M17 7l4-4",
  "dough-scraper": "M3 5h18v4H3zM5 9v10h14V9M9 19v-2M12 19v-3M15 19v-2",
  tent: "M2 20h20M3 20L13 4M21 20L11 4M9 20l3-7 3 7",
  "sleeping-bag": "M7 7c0-6 10-6 10 0l-2 14H9zM10 6a2 2 0 1 0 4 0 2 2 0 0 0-4 0M8 12h8M8.5 16h7",
  "gas-stove": "M5 9l2 2h10l2-2M12 11v4M6 21c0-8 12-8 12 0zM12 2c4 4 1 6 0 6s-4-2 0-6",
  "gas-canister": "M6 21V11c0-6 12-6 12 0v10zM10 6.5V3h4v3.5M6 12h12M6 17h12",
  "head-torch": "M8 11h8v7H8zM8 16c-9-2-7-9 4-9s13 7 4 9M10.5 14.5a1.5 1.5 0 1 0 3 0 1.5 1.5 0 0 0-3 0",
  "folding-chair": "M6 3l3 10h10M7 21l10-8M19 21L9 13M7.5 8H17v5",
  "trail-shoes": "M3 7c2 3 5 2 6-1l5 6c5 1 7 2 7 6H3zM3 15h17M11 9l-1.5 1.5M13 11l-1.5 1.5",
  "running-socks": "M10 3h7v11l-7 6c-4 2-7-3-4-5l4-3zM10 6h7M7 14.5l4 4.5",
  "water-flask": "M10 2h4v4h-4zM10 6L8 9v12h8V9l-2-3M8 14q2-2 4 0t4 0",
  "energy-gels": "M9 3h6v3l2 2v13H7V8l2-2zM13 10l-3 4h4l-3 4",
  "sports-watch": "M7 12a5 5 0 1 0 10 0 5 5 0 0 0-10 0M9 8l1-5h4l1 5M9 16l1 5h4l1-5M12 10v2l1.5 1",
  "rain-shell": "M9 7c-1-6 7-6 6 0l4 2 2 9h-4v3H7v-3H3l2-9zM9 7l3 2 3-2M12 9v12M7 18v-6M17 18v-6",
  trowel: "M3 21c0-5 2-8 5-11l6 6c-3 3-6 5-11 5zM8 16l7-7M14 8l5-5 2 2-5 5z",
  "tomato-seeds": "M12 8C1 4 1 20 12 20S23 4 12 8M12 8V4M8 11l4-3 4 3",
  "pruning-shears": "M6 21l7-10c2-3 2-6 1-8-3 2-4 5-3 8l5 10M13 11c3 0 6-2 7-5-3 0-5 1-6 2",
  "garden-gloves": "M8 21v-4l-4-6 2-1 2 2V5h2.5V3H13v1h2.5v2H18v9l-2 2v4zM8 18h8M10.5 5v5M13 4v6M15.5 6v4",
  "compost-bin": "M7 7h10l2 14H5zM6 7h12M10 7V4h4v3M9 21v-5h6v5M10 11h4",
  "watering-can": "M9 10h9v10H9zM9 17L4 10M2.5 11l3-2.5M11 10c0-6 14-4 7 7",
  "graphite-pencils": "M4 20l1-5L16 4l4 4L9 19zM5 15l4 4M14 6l4 4",
  sketchbook: "M6 3h13v18H6zM4 7h4M4 12h4M4 17h4M10 15c2-8 3 3 6-5",
  watercolours: "M12 3C0 3 0 21 12 21c4 0-1-6 4-6 8 0 6-12-4-12zM7.5 13h.1M9 8h.1M14 7h.1M17 11h.1",
  "brush-set": "M20 3L10 13l2 2zM10 13c-5 0-2 5-7 7 6 2 10-1 9-5",
  easel: "M5 5h14v10H5zM12 2v3M9 15l-3 7M15 15l3 7M12 15v4M7 13l3-4 3 3 2-1 2 2",
  "drawing-ink": "M9 4h6v5H9zM9 9l-4 3v8h14v-8l-4-3M12 12c3 4 1 5 0 5s-3-1 0-5",
};

export function picture(item, isGenerated) {
  const { category, range, image } = item.features ?? {};
  const title = item.title ?? item.item_id;
  const frame = Object.assign(document.createElement("span"), { className: "picture", ariaHidden: "true" });
  frame.style.setProperty("--hue", (isGenerated && HUES[category]) || hueOf(String(category ?? title)));
  const name = isGenerated && Object.keys(DRAWINGS).find((each) => item.item_id.includes(each));
  if (name) {
    const drawing = frame.appendChild(document.createElementNS(SVG, "svg"));
    drawing.setAttribute("viewBox", "0 0 24 24");
    drawing.appendChild(document.createElementNS(SVG, "path")).setAttribute("d", DRAWINGS[name]);
    frame.dataset.range = range ?? "";
  } else if (/^https:\/\//.test(image)) {
    frame.append(Object.assign(new Image(), { src: image, alt: "", loading: "lazy" }));
  } else {
    frame.textContent = [...title][0];
  }
  return frame;
}

function hueOf(text) {
  return [...text].reduce((hue, letter) => (hue * 31 + letter.codePointAt(0)) % 360, 0);
}
