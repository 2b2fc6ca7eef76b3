// Whether anybody looks at the page. One that is prerendered, or opened in the background, may never be seen.

let wasVisible = false;
const waitingToBeSeen = [];

export function isVisible() {
  return document.visibilityState === "visible" && !document.prerendering;
}

export function hasBeenSeen() {
  return wasVisible;
}

export function onceSeen(action) {
  if (wasVisible) action();
  else waitingToBeSeen.push(action);
}

/** Call one of the two now, and again whenever the page is shown or hidden. */
export function followVisibility({ onshown, onhidden }) {
  const follow = () => {
    if (!isVisible()) return onhidden();
    wasVisible = true;
    for (const action of waitingToBeSeen.splice(0)) action();
    onshown();
  };
  for (const change of ["visibilitychange", "prerenderingchange"]) document.addEventListener(change, follow);
  follow();
}
