// What to paste into a server or a page to show a placement, alone or with others.
import { link } from "../core/address.js";
import { copyable } from "../core/copyable.js";
import { h } from "../core/dom.js";
import { currentKey } from "../core/key.js";
import { needsItems, needsQuery, servedBy } from "./requests.js";

const OTHER_SHELVES = 2;
const LINK = 'link="/products/{item_id}"';

const shellWord = (text) => `'${text.replaceAll("'", "'\\''")}'`;
const needs = (test, placement) => servedBy(placement).some(test);
const root = () => new URL(".", location.href).href;

/** `placements` are the dataset's, of which some fill the example of a page. */
export function snippets(datasetName, placement, placements, viewer) {
  const fitsBeside = (other) =>
    other.name !== placement.name &&
    (other.public || !placement.public) &&
    !needs(needsQuery, other) &&
    (needs(needsItems, placement) || !needs(needsItems, other));
  const page = [placement, ...placements.filter(fitsBeside).slice(0, OTHER_SHELVES)];
  return [fromServer(datasetName, page, viewer), inPage(datasetName, page)];
}

function fromServer(datasetName, page, viewer) {
  const [placement] = page;
  const itemIds = viewer.items.length ? viewer.items : needs(needsItems, placement) ? ["ITEM_ID"] : undefined;
  const about = { user_id: viewer.user ?? "USER_ID", item_ids: itemIds };
  const shelf = (each) => ({
    placement: each.name,
    query: needs(needsQuery, each) ? viewer.query || "WORDS" : undefined,
  });
  const command = (route, body) =>
    [
      `curl ${shellWord(`${root()}v1/datasets/${datasetName}/${route}`)}`,
      currentKey() && '-H "Authorization: Bearer $WHYREC_KEY"',
      `--json ${shellWord(JSON.stringify(body))}`,
    ]
      .filter(Boolean)
      .join(" \\\n  ");
  const query = needs(needsQuery, placement) && [" and the ", h("code", "query")];
  return [
    h(
      "p",
      "From your server. Send the reply's ",
      h("code", "recommendation_id"),
      query,
      " with the events that follow.",
    ),
    copyable("The request", command("recommendations", { ...shelf(placement), ...about })),
    h("p", "For a whole page, name all its shelves in one call. No product is then on two of them."),
    copyable("The request for a page", command("pages", { ...about, shelves: page.map(shelf) })),
  ];
}

function inPage(datasetName, page) {
  const [placement] = page;
  if (!placement.public) return h("p.muted", "Let web pages ask for it, and save, to get a script tag too.");
  const isProductPage = needs(needsItems, placement);
  const script = scriptTag(datasetName, isProductPage);
  const shelves = page.map((each) => shelfTag(each, isProductPage));
  const box = [
    '<form action="/search" role="search">',
    `  <whyrec-search placement="${placement.name}" ${LINK}>`,
    '    <input type="search" name="q" aria-label="Search">',
    "  </whyrec-search>",
    "</form>",
  ];
  return [
    h("p", "Or in a page, with a ", h("a", { href: link("keys") }, "public key"), ". It reports clicks itself."),
    copyable("The script tag", [script, shelves[0]].join("\n")),
    needs(needsQuery, placement) && [
      h("p", "That shelf shows the results at /search?q=…. This box leads there, and suggests as one types."),
      copyable("The search box", [scriptTag(datasetName, false), ...box].join("\n")),
    ],
    page.length > 1 && [
      h("p", "One script tag serves all the shelves of a page, in one call. An earlier shelf has the first choice."),
      copyable("The tags of a page", [script, ...shelves].join("\n")),
    ],
  ];
}

function scriptTag(datasetName, isProductPage) {
  const view = isProductPage ? ' data-view="ITEM_ID"' : "";
  return `<script type="module" src="${root()}whyrec.js" data-key="PUBLIC_KEY" data-dataset="${datasetName}"${view}></script>`;
}

/** On a product's page every shelf names the product, or it might recommend the very page that it is on. */
function shelfTag(placement, isProductPage) {
  const isSearch = needs(needsQuery, placement);
  const attributes = [
    `placement="${placement.name}"`,
    isProductPage && 'item-id="ITEM_ID"',
    isSearch && 'query-param="q"',
    LINK,
  ];
  const content = isSearch ? '\n  <p class="whyrec-empty">Nothing matches.</p>\n' : "";
  return `<whyrec-shelf ${attributes.filter(Boolean).join(" ")}>${content}</whyrec-shelf>`;
}
