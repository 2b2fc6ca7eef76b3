// Deleting the dataset, once its name has been typed.
import { announce, h } from "../core/dom.js";
import { counted } from "../core/format.js";
import { forgetStakes } from "../core/leaving.js";
import { card, confirmed, field } from "../core/parts.js";
import { attempt } from "../core/states.js";

export function deletionCard(api, name) {
  const outlet = h("");
  const onclick = attempt(outlet, async () => {
    const { counts } = await api.get("");
    const records = `${counted(counts.interactions, "event")} and ${counted(counts.items, "item")}`;
    const effect = h("p", `Its ${records} go, with its users, models, placements and keys. This cannot be undone.`);
    const typed = h("input", { required: true, autocomplete: "off" });
    typed.oninput = () => typed.setCustomValidity(typed.value === name ? "" : `Type “${name}”.`);
    if (!(await confirmed(`Delete “${name}”?`, "Delete", effect, field("Its name, to be sure", typed)))) return;
    await api.delete("");
    announce(`“${name}” is deleted.`);
    forgetStakes();
    location.assign("#/");
  });
  const lead = "Every page and program that asks it for lists gets an error from then on.";
  return card("Delete the dataset", lead, outlet, h(".row", h("button", { onclick }, "Delete this dataset")));
}
