// Draws what dygraphs' own plotter for lines does not.

/** @typedef {{x: number, y: number, w: number, h: number}} Area */

const LEAST_SEGMENT_HEIGHT = 4;  // In pixels. A lower one is a dot.

/**
 * The options of a dygraphs series, for the marks that are lines.
 * @type {Partial<Record<Mark, object>>}
 */
const LINE_STYLES = {
  line: {strokeWidth: 1.5},
  steps: {strokeWidth: 1.5, stepPlot: true},
  dashes: {strokeWidth: 1.2, stepPlot: true, strokePattern: [4, 4]},
  dotted: {strokeWidth: 1.6, stepPlot: true, strokePattern: [1.5, 3]},
};

/**
 * Adds one mark to a path. `top` is where its segment ends, or `y` if it is no segment.
 * @typedef {(pen: CanvasRenderingContext2D, x: number, y: number, top: number) => void} Shape
 */

/** @type {Partial<Record<Mark, Shape>>} */
const SHAPES = {
  dots(pen, x, y, top) {
    if (y - top >= LEAST_SEGMENT_HEIGHT) return traceSegment(pen, x, y, top);
    pen.moveTo(x + 0.7, y);
    pen.arc(x, y, 0.7, 0, 2 * Math.PI);
  },
  crosses(pen, x, y, top) {
    if (y - top >= LEAST_SEGMENT_HEIGHT) traceSegment(pen, x, y, top);
    const middle = (y + top) / 2;
    for (const side of [-4, 4]) {
      pen.moveTo(x - 4, middle - side);
      pen.lineTo(x + 4, middle + side);
    }
  },
  rings(pen, x, y) {
    pen.moveTo(x + 9, y);
    pen.arc(x, y, 9, 0, 2 * Math.PI);
  },
  ticks(pen, x, y) {
    pen.moveTo(x, y);
    pen.lineTo(x, y - 8);
  },
};

/**
 * A bar from a segment's first byte to its last, as tcptrace draws it.
 * @type {Shape}
 */
function traceSegment(pen, x, y, top) {
  pen.moveTo(x, y);
  pen.lineTo(x, top);
  for (const end of [y, top]) {
    pen.moveTo(x - 3, end);
    pen.lineTo(x + 3, end);
  }
}

/**
 * The shades of several tracks blend, so each also has a solid strip of its own along the top.
 * @type {(pen: CanvasRenderingContext2D, area: Area, bands: Span[], lane: number) => void}
 */
function drawBands(pen, area, bands, lane) {
  const laneHeight = 4;
  for (const [alpha, top, height] of [[0.08, 0, area.h], [0.8, lane * laneHeight, laneHeight]]) {
    pen.globalAlpha = alpha;
    pen.beginPath();
    for (const {from, to} of bands) pen.rect(from, area.y + top, Math.max(to - from, 1), height);
    pen.fill();
  }
  pen.globalAlpha = 1;
}

/** @type {(pen: CanvasRenderingContext2D, area: Area, spans: Span[]) => void} */
function drawHatching(pen, area, spans) {
  pen.save();
  pen.beginPath();
  for (const {from, to} of spans) pen.rect(from, area.y, to - from, area.h);
  pen.clip();
  pen.beginPath();
  for (let x = area.x - area.h; x < area.x + area.w; x += 10) {
    pen.moveTo(x, area.y + area.h);
    pen.lineTo(x + area.h, area.y);
  }
  pen.globalAlpha = 0.2;
  pen.lineWidth = 1;
  pen.stroke();
  pen.restore();
}
