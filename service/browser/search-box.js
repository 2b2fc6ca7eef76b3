// <whyrec-search placement="NAME">: suggests products under a text box, as ARIA's combobox pattern has it.
// The box is the page's own <input>, if it puts one inside, so a form around it is submitted as it was before.
import { element, itemRow, ItemsElement } from "./cards.js";
import { recommend } from "./lists.js";
import { randomId } from "./platform.js";
import { queryOf } from "./queries.js";

const TYPING_PAUSE_MS = 150;
const TEXT_BOX = "input:is(:not([type]), [type=search], [type=text])";
const CARET_KEYS = ["ArrowLeft", "ArrowRight", "Home", "End"];

export class SearchBox extends ItemsElement {
  #input = null;
  #list = Object.assign(element("ul", "suggestions"), { id: `whyrec-${randomId()}`, hidden: true });
  /** The query that the list's options answer. */
  #answered;
  #active = -1;
  #turn = 0;
  #timer;

  constructor() {
    super();
    this.#list.setAttribute("role", "listbox");
    // Firefox would stop at a list that scrolls on the way from the box.
    this.#list.tabIndex = -1;
    // A press on the list would take the focus, and so close the list before the click ends.
    this.#list.addEventListener("mousedown", (event) => event.preventDefault());
    const onBox = (type, handle) =>
      this.addEventListener(type, (event) => {
        // The page may have put another box in the place of the first.
        if (!this.contains(this.#input)) this.#adopt();
        if (event.target === this.#input) handle(event);
      });
    onBox("input", (event) => this.#ontyped(event));
    onBox("compositionend", (event) => this.#ontyped(event));
    onBox("keydown", (event) => this.#onkey(event));
    onBox("click", () => this.#open());
    onBox("focusin", () => (this.#answered = undefined));
    onBox("focusout", () => this.#close());
  }

  connectedCallback() {
    // While the page is being parsed, the element is connected before its children are.
    setTimeout(() => this.#adopt());
  }

  disconnectedCallback() {
    this.#close();
  }

  #adopt() {
    this.#input = this.querySelector(TEXT_BOX) ?? this.appendChild(this.#ownBox());
    const name = this.#input.getAttribute("aria-label") || this.#input.labels[0]?.textContent;
    this.#list.setAttribute("aria-label", name || this.#input.placeholder || "Search");
    const attributes = {
      role: "combobox",
      autocomplete: "off",
      "aria-autocomplete": "list",
      "aria-controls": this.#list.id,
      "aria-expanded": !this.#list.hidden,
    };
    for (const [attribute, value] of Object.entries(attributes)) this.#input.setAttribute(attribute, value);
    if (!this.contains(this.#list)) this.append(this.#list);
  }

  #ownBox() {
    const label = this.getAttribute("label") ?? "Search";
    const box = Object.assign(element("input", "input"), { type: "search", name: "q", placeholder: label });
    box.setAttribute("aria-label", label);
    return box;
  }

  #ontyped(event) {
    this.#cancel();
    this.#activate(-1);
    if (!queryOf(this.#input.value) || isUnconverted(event)) return this.#close();
    this.#timer = setTimeout(() => this.#open(), TYPING_PAUSE_MS);
  }

  async #onkey(event) {
    // These keys belong to the input method. Safari sends the last of them after the composition, with this code.
    if (event.isComposing || event.keyCode === 229) return;
    const step = { ArrowDown: 1, ArrowUp: -1 }[event.key];
    if (step) {
      event.preventDefault();
      if (this.#list.hidden) await this.#open();
      if (!event.altKey) this.#move(step);
      else if (step < 0) this.#close();
    } else if (event.key === "Enter") {
      this.#onenter(event);
    } else if (event.key === "Escape") {
      // The browser would also empty the box, or close a dialog around it. A second Escape does.
      if (!this.#list.hidden) event.preventDefault();
      this.#close();
    } else if (CARET_KEYS.includes(event.key)) {
      this.#activate(-1);
    }
  }

  #onenter(event) {
    const option = this.#list.children[this.#active];
    if (option) {
      event.preventDefault();
      (option.querySelector("a[href]") ?? option.firstElementChild ?? option).click();
    } else if (this.#input.form) {
      this.#close();
    } else {
      this.#open();
    }
  }

  /** Show the suggestions for what the box holds, unless it has changed or lost the focus by the time they come. */
  async #open() {
    const turn = this.#cancel();
    const query = queryOf(this.#input.value);
    if (!query) return;
    if (query !== this.#answered) {
      const asking = recommend(this.getAttribute("placement"), { query });
      const reply = await asking.catch((error) => console.error(error.message));
      if (turn !== this.#turn) return;
      this.#activate(-1);
      this.#list.replaceChildren(...(reply?.items ?? []).map((item, place) => this.#option(item, place, reply, query)));
      this.#answered = reply && query;
    }
    this.#expand(this.#list.children.length > 0);
  }

  #option(item, place, reply, query) {
    const option = itemRow(this.renderItem(item), item, reply, query);
    option.id = `${this.#list.id}-${place}`;
    option.setAttribute("role", "option");
    option.setAttribute("aria-selected", false);
    for (const control of option.querySelectorAll("a, button")) control.tabIndex = -1;
    option.addEventListener("click", () => {
      this.#close();
      if (option.querySelector("a[href]")) return;
      // With no address to go to, the choice is a search for its title.
      this.#input.value = item.title ?? item.item_id;
      this.#input.form?.requestSubmit();
    });
    return option;
  }

  #move(step) {
    const count = this.#list.hidden ? 0 : this.#list.children.length;
    const from = this.#active < 0 && step < 0 ? 0 : this.#active;
    if (count) this.#activate((from + step + count) % count);
  }

  /** The focus stays in the box, which names the option that Enter would choose. -1 is none. */
  #activate(place) {
    this.#list.children[this.#active]?.setAttribute("aria-selected", false);
    this.#active = place;
    const option = this.#list.children[place];
    if (!option) return this.#input?.removeAttribute("aria-activedescendant");
    option.setAttribute("aria-selected", true);
    option.scrollIntoView({ block: "nearest" });
    this.#input.setAttribute("aria-activedescendant", option.id);
  }

  #expand(isOpen) {
    this.#list.hidden = !isOpen;
    this.#input?.setAttribute("aria-expanded", isOpen);
    if (!isOpen) return;
    // Under a narrow box at the window's edge, the list would be cut off.
    this.#list.style.marginLeft = "";
    const overhang = this.#list.getBoundingClientRect().right - document.documentElement.clientWidth;
    if (overhang > 0) this.#list.style.marginLeft = `${-overhang}px`;
  }

  #close() {
    this.#cancel();
    this.#activate(-1);
    this.#expand(false);
  }

  /** Drop the request that is waiting or on its way, and return the number of the next. */
  #cancel() {
    clearTimeout(this.#timer);
    return ++this.#turn;
  }
}

// Chinese and Japanese are typed as sounds, which are no query until they are converted. Korean is composed in its own
// letters, and Android's keyboards compose every word, so to wait for them would be to suggest nothing.
function isUnconverted({ isComposing, data }) {
  return isComposing && !/\p{Script=Hangul}/u.test(data) && !navigator.userAgent.includes("Android");
}
