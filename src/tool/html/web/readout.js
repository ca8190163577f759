// The values under the pointer.

/** @typedef {{colour?: string, cells: string[]}} Row */

const MOST_ROWS = 18;
const REACH = 24;  // In pixels, from the pointer to a mark.
const NO_SSTHRESH = 2 ** 30;

/** @type {(parent: Element, tag: string, className?: string) => HTMLElement} */
function addElement(parent, tag, className = '') {
  return parent.appendChild(Object.assign(document.createElement(tag), {className}));
}

/** @type {(value: number) => string} */
const showSsthresh = value => value >= NO_SSTHRESH ? 'none' : showValue('size', value);

class Readout {
  /** @param {Chart} chart */
  constructor(chart) {
    this.chart = chart;
    this.crosshair = addElement(chart.element, 'div', 'crosshair');
    this.spot = addElement(chart.element, 'div', 'spot');
    this.box = addElement(chart.element, 'div', 'readout');
    this.hide();
    for (const type of /** @type {const} */ (['pointermove', 'pointerdown'])) {
      chart.element.addEventListener(type, event => {
        const {left, top} = chart.element.getBoundingClientRect();
        if (event.buttons && event.pointerType === 'mouse') return this.hide();
        this.show(event.clientX - left, event.clientY - top);
      });
    }
    chart.element.addEventListener('mouseleave', () => this.hide());
  }

  hide() { this.crosshair.hidden = this.spot.hidden = this.box.hidden = true; }

  /**
   * @param {number} x
   * @param {number} y
   */
  show(x, y) {
    this.hide();
    const area = this.chart.graph.getArea();
    if (x < area.x || x > area.x + area.w) return;
    const rows = this.chart.isSequence ? this.nearestEvent(x, y) : this.valuesAt(x, area);
    if (rows.length === 0) return;
    if (rows.length > MOST_ROWS) {
      rows.splice(MOST_ROWS, Infinity, {cells: ['Hide some runs or flows to read the rest.']});
    }
    this.fill(rows);
    const width = this.box.offsetWidth;
    const left = x + 16 + width <= area.x + area.w ? x + 16 : Math.max(x - 16 - width, 0);
    this.box.style.left = `${left}px`;
  }

  /**
   * Names are the user's, so all goes in as text.
   * @param {Row[]} rows
   */
  fill(rows) {
    this.box.replaceChildren();
    const table = addElement(this.box, 'table');
    for (const {colour, cells} of rows) {
      const row = addElement(table, 'tr');
      cells.forEach((text, index) => {
        const cell = addElement(row, 'td');
        if (colour && index === 0) addElement(cell, 'i', 'swatch').style.color = colour;
        cell.append(text);
      });
    }
    this.box.hidden = false;
  }

  /**
   * For each layer, the value that holds there, and where its point is.
   * @param {number} x
   * @param {Area} area
   * @returns {Row[]}
   */
  valuesAt(x, area) {
    const {plot, graph, points, tracks} = this.chart;
    const time = graph.toDataXCoord(x);
    const showAcross = plot.across === 'nines' ? showPercentile : showMoment;
    /** @type {Row[]} */
    const rows = [];
    plot.layers.forEach((layer, index) => {
      const point = this.pointAt(layer, points[index], time, x);
      if (!point || point.value === NO_VALUE) return;
      const {name, colour} = tracks[layer.track];
      const label = layer.meaning ? `${name}: ${layer.meaning}` : name;
      // Such a mark from a result stands in the middle of its interval.
      const near = layer.mark in SHAPES && !point.block ? 'around' : 'at';
      const cells = [label, this.showPoint(layer, point), `${near} ${showAcross(point.time)}`];
      rows.push({colour, cells: layer.mark === 'bands' ? [label] : cells});
    });
    this.crosshair.style.cssText = `left: ${x}px; top: ${area.y}px; height: ${area.h}px`;
    this.crosshair.hidden = false;
    return rows;
  }

  /**
   * @param {Layer} layer
   * @param {Point[]} points
   * @param {number} time
   * @param {number} x
   */
  pointAt(layer, points, time, x) {
    const after = points.findIndex(point => point.time > time);
    const before = points[(after < 0 ? points.length : after) - 1];
    if (layer.mark === 'bands') return before?.value >= time ? before : undefined;
    if (layer.mark in LINE_STYLES && layer.mark !== 'line') return after < 0 ? undefined : before;
    const [nearest] = [before, points[after]].filter(Boolean)
      .sort((a, b) => Math.abs(a.time - time) - Math.abs(b.time - time));
    if (!nearest || (layer.mark === 'line' && after > 0)) return nearest;
    const reach = layer.mark === 'ticks' ? 3 : REACH;
    return Math.abs(this.chart.graph.toDomXCoord(nearest.time) - x) <= reach ? nearest : undefined;
  }

  /**
   * @param {Layer} layer
   * @param {Point} point
   */
  showPoint(layer, {value}) {
    const {plot, data} = this.chart;
    if (layer.mark === 'ticks') return '';
    if (layer.field === 'ssthresh') return showSsthresh(value);
    return plot.quantity === 'bbr_state' ? data.stateNames[value] : showValue(plot.quantity, value);
  }

  /**
   * @param {number} x
   * @param {number} y
   * @returns {Row[]}
   */
  nearestEvent(x, y) {
    const {plot, graph, points, view} = this.chart;
    /** @type {{layer: Layer, point: Point, left: number, top: number}[]} */
    const found = [];
    let least = REACH;
    plot.layers.forEach((layer, index) => {
      for (const point of layer.mark === 'bands' ? [] : points[index]) {
        const left = graph.toDomXCoord(point.time);
        if (Math.abs(left - x) > REACH || point.time < view.from || point.time > view.to) continue;
        const bottom = graph.toDomYCoord(point.value);
        const top = graph.toDomYCoord(point.value + segmentSize(point));
        const away = Math.hypot(left - x, Math.max(top - y, y - bottom, 0));
        // Of marks that lie on each other, the later layer's is drawn on top.
        if (away > least) continue;
        least = away;
        found[0] = {layer, point, left, top: (top + bottom) / 2};
      }
    });
    if (found.length === 0) return [];
    const [{layer, point, left, top}] = found;
    Object.assign(this.spot.style, {left: `${left}px`, top: `${top}px`});
    this.spot.hidden = false;
    return this.eventRows(layer, point);
  }

  /**
   * The keys have the names that they have in the trace.
   * @param {Layer} layer
   * @param {Point} point
   * @returns {Row[]}
   */
  eventRows(layer, {time, value, block, index}) {
    const {data, tracks} = this.chart;
    const {name, colour, offset} = tracks[layer.track];
    const kind = block?.kinds[index] ?? 0;
    const rows = [['t', showMoment(time - offset)], ['seq', showNumber(value)]];
    if (offset > 0) rows.unshift(['SYN at', showMoment(offset)]);
    if (block) {
      rows.push(['len', showValue('size', block.len[index])],
                ['cwnd', showValue('size', block.cwnd[index])],
                ['ssthresh', showSsthresh(block.ssthresh[index])],
                ['flight', showValue('size', block.flight[index])],
                ['srtt', showValue('time', block.srtt[index])]);
      if (kind & HAS_QUEUE) rows.push(['queue', showValue('time', block.queue[index])]);
      if (kind & HAS_ALPHA) rows.push(['alpha', showValue('fraction', block.alpha[index])]);
      if (kind & HAS_BBR) {
        rows.push(['bbr_state', data.stateNames[block.state[index]]],
                  ['bw', showValue('rate', block.bw[index])],
                  ['pacing', showValue('rate', block.pacing[index])]);
      }
    }
    const event = block ? data.eventNames[kind & EVENT_BITS] : layer.meaning;
    return [{colour, cells: [name, event]}, ...rows.map(cells => ({cells}))];
  }
}
