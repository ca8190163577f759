// One plot, drawn by dygraphs from the points that lie in view.

/** @type {(value: number, least: number, most: number) => number} */
const clamp = (value, least, most) => Math.min(Math.max(value, least), most);

/** @typedef {Span & {segmentsOnly?: boolean}} ValueRange */

class Chart {
  /**
   * @param {Plot} plot
   * @param {View} view
   * @param {Track[]} tracks
   * @param {PageData} data
   */
  constructor(plot, view, tracks, data) {
    this.plot = plot;
    this.view = view;
    this.tracks = tracks;
    this.data = data;
    this.isSequence = plot.name === 'sequence';
    this.element = /** @type {HTMLElement} */ (document.querySelector(`#${plot.name} .chart`));
    this.unit = /** @type {HTMLElement} */ (document.querySelector(`#${plot.name} .unit`));
    /**
     * For each layer, those that are drawn.
     * @type {Point[][]}
     */
    this.points = plot.layers.map(() => []);
    /**
     * What is shown across, and up.
     * @type {Span}
     */
    this.span = {from: view.from, to: view.to};
    /** @type {ValueRange} */
    this.range = {from: 1, to: 2};
    /**
     * The values that a vertical drag chose.
     * @type {Span|undefined}
     */
    this.chosen = undefined;

    const holder = addElement(this.element, 'div', 'graph');
    const ends = [0, view.end].map(time => [time, ...plot.layers.map(() => null)]);
    this.graph = new Dygraph(holder, ends, this.options());
    this.readout = new Readout(this);
    this.element.addEventListener('wheel', event => this.onWheel(event), {passive: false});
    view.listeners.push(() => this.draw());
  }

  options() {
    const {plot, view} = this;
    const chart = this;
    const grey = 'rgba(128, 136, 148, 0.2)';
    const series = plot.layers.map((layer, index) => [`layer${index}`, {
      color: this.tracks[layer.track].colour,
      ...LINE_STYLES[layer.mark],
      plotter: (/** @type {any} */ event) => this.drawLayer(event, index),
    }]);
    return {
      labels: ['across', ...series.map(([name]) => name)],
      series: Object.fromEntries(series),
      // Each layer has times of its own, which would make a table of rows mostly empty.
      dataHandler: class extends Dygraph.DataHandlers.DefaultHandler {
        /**
         * @param {unknown} _
         * @param {number} column
         */
        extractSeries(_, column) { return chart.lineOf(column - 1); }

        // A line may leave the plot on purpose, and Debian 13's dygraphs warns each time that it
        // places a point outside. So it gets the values only after it has placed the points.
        /** @param {unknown[]} all */
        seriesToPoints(...all) {
          const points = /** @type {any[]} */ (super.seriesToPoints(...all));
          return points.map(point => ({...point, value: point.yval, yval: NaN}));
        }

        /** @param {any[]} points */
        onLineEvaluated(points) {
          for (const point of points) {
            point.yval = point.value;
            point.y = chart.graph?.toPercentYCoord(point.value) ?? NaN;
          }
        }
      },
      dateWindow: [view.from, view.to],
      legend: 'never',
      highlightCircleSize: 0,
      drawGapEdgePoints: false,
      pointSize: 1.5,
      gridLineColor: grey,
      gridLineWidth: 1,
      axisLineColor: 'rgb(128, 136, 148)',
      axisLabelFontSize: 12,
      rightGap: 10,
      xAxisHeight: 22,
      axes: {
        x: {
          axisLabelWidth: 100,
          axisTickSize: 6,
          /** @type {(from: number, to: number, pixels: number) => Tick[]} */
          ticker: (from, to, pixels) => ticksAcross(plot.across, {from, to}, pixels),
        },
        y: {
          axisLabelWidth: 62,
          logscale: plot.logarithmic,
          valueRange: [this.range.from, this.range.to],
          ticker: () => axisUp(plot, this.range, this.data.stateNames).ticks,
        },
      },
      // Touches are left to the browser, so that a finger can still scroll the page.
      interactionModel: {
        willDestroyContextMyself: true,
        mousedown(/** @type {Event} */ event, /** @type {any} */ graph, /** @type {any} */ drag) {
          Dygraph.defaultInteractionModel.mousedown(event, graph, drag);
          drag.is2DPan = false;
        },
        dblclick: () => {
          this.chosen = undefined;
          view.showAll();
        },
      },
      underlayCallback: this.drawBackground.bind(this),
      drawCallback: this.onDrawn.bind(this),
    };
  }

  /**
   * dygraphs has drawn, perhaps because the user has zoomed or panned.
   * @param {any} graph
   */
  onDrawn(graph) {
    const [from, to] = graph.xAxisRange();
    const [low, high] = graph.yAxisRange();
    if (from !== this.span.from || to !== this.span.to) {
      this.view.show(from, to);
    } else if (low !== this.range.from || high !== this.range.to) {
      this.chosen = {from: low, to: high};
      this.view.refresh();
    }
  }

  /**
   * A pinch on a touchpad comes as this too.
   * @param {WheelEvent} event
   */
  onWheel(event) {
    if (!event.ctrlKey && !event.metaKey) return;
    event.preventDefault();
    const x = event.clientX - this.element.getBoundingClientRect().left;
    const fixed = clamp(this.graph.toDataXCoord(x), this.view.from, this.view.to);
    this.view.zoom(2 ** clamp(event.deltaY / 100, -1, 1), fixed);
  }

  draw() {
    const {plot, view, tracks} = this;
    if (view.from < this.span.from || view.to > this.span.to) this.chosen = undefined;
    const span = this.span = {from: view.from, to: view.to};
    const area = this.graph.getArea();
    const columns = Math.max(Math.ceil(area.w), 1);
    const blocksOf = (/** @type {Layer} */ layer) => view.blocks[layer.track] ?? [];

    // A layer's outline in each column of pixels holds its extremes, whatever its mark.
    this.points = plot.layers.map(layer => tracks[layer.track].shown && layer.mark !== 'bands'
      ? linePoints(layer, blocksOf(layer), span, columns) : []);
    const range = this.range = this.fitRange();

    const columnOf = (/** @type {number} */ time) =>
      Math.floor(clamp((time - span.from) / (span.to - span.from), 0, 1) * columns);
    const rowOf = (/** @type {number} */ value) =>
      Math.floor(clamp((value - range.from) / (range.to - range.from), -0.1, 1.1) * area.h);
    plot.layers.forEach((layer, index) => {
      if (layer.mark in LINE_STYLES || !tracks[layer.track].shown) return;
      const second = layer.mark === 'bands' ? columnOf : rowOf;
      this.points[index] = markPoints(layer, blocksOf(layer), span,
                                      (time, value) => columnOf(time) * 1e5 + second(value));
    });

    const {unit} = axisUp(plot, range, this.data.stateNames);
    const note = range.segmentsOnly ? '; the ACKs are further down' : '';
    this.unit.textContent = unit && `(${unit}${note})`;
    this.readout.hide();
    this.graph.updateOptions({
      dateWindow: [span.from, span.to],
      axes: {y: {valueRange: [range.from, range.to]}},
    });
  }

  /**
   * The values of a layer that the axis must hold.
   * @param {number} index
   */
  valuesInView(index) {
    const {from, to} = this.span;
    const layer = this.plot.layers[index];
    const points = this.points[index];
    if (layer.mayOverflow || layer.mark === 'ticks') return [];
    const inView = points.filter(point => point.time >= from && point.time <= to);
    // A line that comes into the view from outside must show too.
    if (layer.mark in LINE_STYLES && points.length > 1) {
      if (points[0].time < from) inView.push(points[0]);
      if (layer.mark === 'line') inView.push(points[points.length - 1]);
    }
    if (!this.isSequence) return inView.map(point => point.value);
    return inView.flatMap(point => [point.value, point.value + segmentSize(point)]);
  }

  /**
   * The least and the most of some layers' values. `from` is above `to` if there are none.
   * @param {(layer: Layer) => boolean} counts
   */
  extent(counts) {
    const {plot, chosen} = this;
    const extent = {from: Infinity, to: -Infinity};
    plot.layers.forEach((layer, index) => {
      for (const value of counts(layer) ? this.valuesInView(index) : []) {
        if (value < 0 || (plot.logarithmic && value === 0)) continue;
        if (chosen && (value < chosen.from || value > chosen.to)) continue;
        extent.from = Math.min(extent.from, value);
        extent.to = Math.max(extent.to, value);
      }
    });
    return extent;
  }

  /** @returns {ValueRange} */
  fitRange() {
    const {plot, chosen} = this;
    if (plot.quantity === 'bbr_state') return {from: -0.5, to: this.data.stateNames.length - 0.5};
    if (chosen && !this.isSequence) return chosen;
    const all = this.extent(() => true);
    if (all.from > all.to) return chosen ?? this.range;
    if (this.isSequence) return this.fitSequence(all);
    if (plot.logarithmic) return {from: all.from / 1.5, to: all.to * 1.5};
    return {from: 0, to: all.to * 1.06 || (plot.quantity === 'time' ? 1e-3 : 1)};
  }

  /**
   * The ACKs lie a whole window below the segments. They are left out where only that lets single
   * segments be told apart.
   * @param {Span} all
   * @returns {ValueRange}
   */
  fitSequence(all) {
    const sizes = this.points.flatMap(points => points.slice(0, 8).map(segmentSize));
    const tallest = Math.max(...sizes) * this.graph.getArea().h / LEAST_SEGMENT_HEIGHT / 1.1;
    const sent = this.extent(layer => layer.field !== 'acked');
    const segmentsOnly = all.to - all.from > 2 * tallest && sent.to > sent.from &&
                         sent.to - sent.from <= tallest;
    const {from, to} = segmentsOnly ? sent : all;
    const margin = Math.max((to - from) * 0.05, 10, to * 1e-12);
    return {from: Math.max(from - margin, 0), to: to + margin, segmentsOnly};
  }

  /**
   * A layer's line, cut at the edges: a dashed line to a far point takes a canvas very long.
   * @param {number} index
   * @returns {[number, number|null][]}
   */
  lineOf(index) {
    const {span, range, plot} = this;
    const layer = plot.layers[index];
    const points = this.points[index];
    const inView = points[0]?.time <= span.to && points[points.length - 1].time >= span.from;
    if (!(layer.mark in LINE_STYLES) || !inView) return [];
    const height = range.to - range.from;
    const lowest = plot.logarithmic ? range.from / 2 : range.from - height;
    /** @type {[number, number|null][]} */
    const line = points.map(({time, value}, at) => {
      const edge = clamp(time, span.from, span.to);
      const inner = points[at + Math.sign(edge - time)];
      if (layer.mark === 'line') {
        const crosses = inner && inner.time !== time;
        return [edge, crosses ? value + (inner.value - value) * (edge - time) / (inner.time - time)
                              : value];
      }
      // A step beyond the edge has not been taken yet.
      const held = time > edge ? inner?.value ?? NO_VALUE : value;
      const isGap = held === NO_VALUE || (layer.field === 'ssthresh' && held >= NO_SSTHRESH);
      return [edge, isGap ? null : clamp(held, lowest, range.to + height)];
    });
    // Dashes start again at each point, so a level stretch must be one stroke.
    return line.filter(([, y], at) => y !== line[at - 1]?.[1] || y !== line[at + 1]?.[1]);
  }

  /**
   * @param {any} event What dygraphs gives a plotter.
   * @param {number} index
   */
  drawLayer(event, index) {
    const {dygraph: graph, drawingContext: pen, plotArea: area} = event;
    const layer = this.plot.layers[index];
    if (layer.mark in LINE_STYLES) Dygraph.Plotters.linePlotter(event);
    // An ACK has a dot on its line where there is room, which shows the duplicates too.
    const roomy = layer.field === 'acked' && this.points[index].length < area.w / 4;
    const shape = roomy ? SHAPES.dots : SHAPES[layer.mark];
    if (!shape) return;
    pen.beginPath();
    for (const point of this.points[index]) {
      const yOf = (/** @type {number} */ value) => layer.mark === 'ticks'
        ? area.y + area.h : clamp(graph.toDomYCoord(value), area.y - 99, area.y + area.h + 99);
      shape(pen, graph.toDomXCoord(point.time), yOf(point.value),
            yOf(point.value + segmentSize(point)));
    }
    pen.strokeStyle = event.color;
    const isFine = layer.mark === 'ticks' || (layer.mark === 'dots' && this.isSequence);
    pen.lineWidth = isFine ? 1.4 : 2.4;
    pen.stroke();
  }

  /**
   * @param {CanvasRenderingContext2D} pen
   * @param {Area} area
   * @param {any} graph
   */
  drawBackground(pen, area, graph) {
    const xOf = (/** @type {number} */ time) =>
      clamp(graph.toDomXCoord(time), area.x, area.x + area.w);
    const hatched = new Set();
    let lanes = 0;
    this.plot.layers.forEach((layer, index) => {
      const track = this.tracks[layer.track];
      pen.fillStyle = pen.strokeStyle = track.colour;
      if (layer.mark === 'bands') {
        const bands = this.points[index].map(at => ({from: xOf(at.time), to: xOf(at.value)}));
        drawBands(pen, area, bands, lanes++ % 10);
      }
      const gaps = layer.field && !hatched.has(track) ? this.view.gapsOf(track) : [];
      if (gaps.length === 0) return;
      hatched.add(track);
      drawHatching(pen, area, gaps.map(({from, to}) => ({from: xOf(from), to: xOf(to)})));
    });
  }
}
