// Keeps data fresh, but asks for nothing while the tab is hidden.

const retry = 2000; // ms

// watch calls load now, and `every` ms after each answer until signal aborts; with 0,
// until it succeeds. What it returns has the latest data, which outlives an error.
export function watch(load, {every, signal, changed}) {
  let timer;
  let latest = 0;
  const watched = {data: null, error: null, paused: false, refresh};

  async function refresh() {
    clearTimeout(timer);
    const turn = ++latest;
    const outcome = await load().then((data) => ({data, error: null}), (error) => ({error}));
    if (turn !== latest || signal.aborted) return;
    Object.assign(watched, outcome);
    timer = setTimeout(poll, every || retry);
    changed();
  }

  function poll() {
    const settled = watched.error?.status === 404 || (every === 0 && watched.data);
    if (!signal.aborted && !document.hidden && !watched.paused && !settled) refresh();
  }

  document.addEventListener('visibilitychange', poll, {signal});
  refresh();
  return watched;
}
