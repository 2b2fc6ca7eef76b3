// What to paste into a server or a page to show a placement.
import { link } from "../core/address.js";
import { copyable } from "../core/copyable.js";
import { h } from "../core/dom.js";
import { currentKey } from "../core/key.js";
import { strategyOf } from "./fields.js";

const shellWord = (text) => `'${text.replaceAll("'", "'\\''")}'`;

export function snippets(datasetName, placement, viewer) {
  const root = new URL(".", location.href).href;
  const requests = [placement.request, ...placement.variants.map(({ request }) => request ?? {})];
  const needsItems = requests.some((request) => strategyOf(request).needsItems) && !placement.request.item_ids;
  const itemIds = viewer.items.length ? viewer.items : needsItems ? ["ITEM_ID"] : undefined;
  const body = { placement: placement.name, user_id: viewer.user ?? "USER_ID", item_ids: itemIds };
  const command = [
    `curl ${shellWord(`${root}v1/datasets/${datasetName}/recommendations`)}`,
    currentKey() && '-H "Authorization: Bearer $WHYREC_KEY"',
    `--json ${shellWord(JSON.stringify(body))}`,
  ];
  const tags = [
    `<script type="module" src="${root}whyrec.js" data-key="PUBLIC_KEY" data-dataset="${datasetName}"></script>`,
    `<whyrec-shelf placement="${placement.name}"${needsItems ? ' item-id="ITEM_ID"' : ""} link="/products/{item_id}"></whyrec-shelf>`,
  ];
  return [
    h("p", "From your server. Send the reply's ", h("code", "recommendation_id"), " with the events that follow."),
    copyable("The request", command.filter(Boolean).join(" \\\n  ")),
    placement.public
      ? [
          h("p", "Or in a page, with a ", h("a", { href: link("keys") }, "public key"), ". It reports clicks itself."),
          copyable("The script tag", tags.join("\n")),
        ]
      : h("p.muted", "Let web pages ask for it, and save, to get a script tag too."),
  ];
}
