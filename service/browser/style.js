// The plain look of shelves and suggestions.
import { attempt } from "./platform.js";

// `:where` weighs nothing, so any rule of the page's own wins.
const STYLE = `
:where(whyrec-shelf) { display: block }
:where(whyrec-shelf:not([empty]) > .whyrec-empty) { display: none }
:where(.whyrec-items) { display: grid; grid-template-columns: repeat(auto-fill, minmax(9rem, 1fr)); gap: 1rem;
  margin: 0; padding: 0; list-style: none }
:where(.whyrec-item) { display: grid; gap: 0.25rem; color: inherit; text-decoration: none; overflow-wrap: anywhere }
:where(.whyrec-image) { width: 100%; aspect-ratio: 1; object-fit: cover }
:where(.whyrec-title) { font-weight: 600 }
:where(.whyrec-reason) { font-size: 0.85em; opacity: 0.75 }
:where(whyrec-search) { display: inline-block; position: relative }
:where(.whyrec-suggestions) { position: absolute; z-index: 1000; top: 100%; left: 0; box-sizing: border-box;
  min-width: min(18rem, 90vw); width: 100%; max-height: 70vh; margin: 0; padding: 0; overflow-y: auto; list-style: none;
  border: 1px solid GrayText; background: Canvas; color: CanvasText }
:where(.whyrec-suggestions > li) { cursor: pointer }
:where(.whyrec-suggestions > :is(:hover, [aria-selected="true"])) { background: #8883 }
:where(.whyrec-suggestions > [aria-selected="true"]) { outline: 2px solid; outline-offset: -2px }
:where(.whyrec-suggestions .whyrec-item) { display: flex; align-items: center; gap: 0.75rem; padding: 0.5rem 0.75rem }
:where(.whyrec-suggestions .whyrec-image) { width: 2.5rem }
:where(.whyrec-suggestions .whyrec-title) { flex: 1 }
:where(.whyrec-suggestions .whyrec-reason) { display: none }`;

export function addStyle() {
  attempt(() => {
    const sheet = new CSSStyleSheet();
    sheet.replaceSync(STYLE);
    document.adoptedStyleSheets = [sheet, ...document.adoptedStyleSheets];
  });
}
