// Keeping a list current, as workers and other people change it too.

const BUSY_MS = 600;
const IDLE_MS = 5000;

/**
 * Calls `onchange` whenever what `read` resolves to changes, and `onerror` when it cannot be had. It looks more often
 * while `isBusy` holds of some member. Returns a way to look at once.
 */
export function watch({ read, isBusy, signal }, onchange, onerror) {
  let timer;
  let last;
  let newest = 0;

  async function look() {
    clearTimeout(timer);
    const turn = ++newest;
    const { list, error } = await read().then(
      (list) => ({ list }),
      (error) => ({ error }),
    );
    if (signal.aborted || turn !== newest) return;
    if (!document.hidden) timer = setTimeout(look, isBusy && list?.some(isBusy) ? BUSY_MS : IDLE_MS);
    const seen = JSON.stringify(list ?? error.message);
    if (seen === last) return;
    last = seen;
    if (list) onchange(list);
    else onerror(error);
  }

  document.addEventListener("visibilitychange", look, { signal });
  look();
  return look;
}
