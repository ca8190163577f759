// Puts charts in the place of the page's pictures, and connects the controls.

/** @type {(view: View) => void} */
function connectZoomControls(view) {
  const form = /** @type {HTMLFormElement} */ (document.querySelector('.zoom'));
  const control = (/** @type {string} */ name) =>
    /** @type {HTMLInputElement} */ (form.elements.namedItem(name));
  const actions = {
    earlier: () => view.pan(-0.5),
    later: () => view.pan(0.5),
    in: () => view.zoom(1 / 3),
    out: () => view.zoom(3),
    all: () => view.showAll(),
  };
  for (const [name, action] of Object.entries(actions)) control(name).onclick = action;
  form.onsubmit = event => event.preventDefault();
  form.onchange = () => {
    const [from, to] = ['from', 'to'].map(name => Number(control(name).value.replace(',', '.')));
    if (!Number.isFinite(from + to)) return void view.refresh();
    // One end is typed before the other, and may pass it for the moment.
    if (to > from) view.show(Math.max(from, 0), Math.min(to, view.end));
  };
  view.listeners.push(() => {
    const decimals = clamp(3 - Math.floor(Math.log10(view.to - view.from)), 0, 9);
    for (const name of /** @type {const} */ (['from', 'to'])) {
      const input = control(name);
      const isBeingTyped = input === document.activeElement && input.value !== input.defaultValue;
      input.defaultValue = String(Number(view[name].toFixed(decimals)));
      if (!isBeingTyped) input.value = input.defaultValue;
    }
    control('status').value = view.describe();
    document.body.classList.toggle('zoomed', view.zoomed);
  });
}

/** @type {(data: PageData, buttons: HTMLElement[]) => {tracks: Track[], views: View[]}} */
function makeCharts(data, buttons) {
  const tracks = data.tracks.map((track, index) => ({
    ...track,
    name: buttons[index].textContent ?? '',
    colour: getComputedStyle(/** @type {Element} */ (buttons[index].firstElementChild)).color,
    shown: true,
  }));
  document.body.classList.add('live');
  const overTime = new View(data.plots.find(plot => plot.across === 'time')?.end ?? 0, tracks);
  const views = [overTime];
  for (const plot of data.plots) {
    if (plot.across !== 'time') views.push(new View(plot.end, []));
    new Chart(plot, plot.across === 'time' ? overTime : views[views.length - 1], tracks, data);
  }
  connectZoomControls(overTime);
  return {tracks, views};
}

async function start() {
  const buttons = Array.from(document.querySelectorAll('nav button'),
                             button => /** @type {HTMLElement} */ (button));
  // A browser that cannot unpack the data keeps the pictures.
  const packed = /** @type {Element} */ (document.querySelector('script.plot-data'));
  const {tracks, views} = 'DecompressionStream' in window
    ? makeCharts(await unpack(packed).json(), buttons) : {tracks: [], views: []};
  const refresh = () => views.forEach(view => view.refresh());

  buttons.forEach((button, track) => button.addEventListener('click', () => {
    const shown = button.getAttribute('aria-pressed') !== 'true';
    button.setAttribute('aria-pressed', String(shown));
    document.querySelectorAll(`.plot .track${track}`).forEach(mark => {
      /** @type {SVGElement} */ (mark).style.display = shown ? '' : 'none';
    });
    if (tracks[track]) tracks[track].shown = shown;
    refresh();
  }));
  window.addEventListener('resize', refresh);
  refresh();
}

start();
