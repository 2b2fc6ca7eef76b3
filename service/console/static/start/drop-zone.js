// Where files are dropped or chosen.
import { h } from "../core/dom.js";

export function dropZone(onfiles) {
  const onchange = ({ target }) => {
    onfiles([...target.files]);
    target.value = "";
  };
  const zone = h(
    "label.drop-zone",
    {
      ondragover: () => zone.classList.add("over"),
      ondragleave: () => zone.classList.remove("over"),
      ondrop: ({ dataTransfer }) => {
        zone.classList.remove("over");
        onfiles([...dataTransfer.files]);
      },
    },
    h("input.unseen", { type: "file", multiple: true, onchange }),
    h("strong", "Drop files here, or ", h("u", "choose them")),
    h("span.muted", "CSV, Excel, JSON or Parquet, zipped or not. Nothing is stored until you import."),
    h("pre.example", { "aria-hidden": "true" }, h("code", "user_id,item_id\nann,tea\nbob,jam")),
  );
  return zone;
}
