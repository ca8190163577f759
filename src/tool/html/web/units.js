// Numbers as text, and the ticks of the axes.

/** @typedef {{name: string, size: number}} Unit */
/** @typedef {{v: number, label: string}} Tick */

/** @type {(step: number, first: number, names: string[]) => Unit[]} */
const unitsOf = (step, first, names) =>
  names.map((name, power) => ({name, size: first * step ** power}));

/** @type {Record<string, Unit[]>} */
const UNITS = {
  rate: unitsOf(1000, 1, ['bit/s', 'kbit/s', 'Mbit/s', 'Gbit/s']),
  size: unitsOf(1024, 1, ['bytes', 'KiB', 'MiB', 'GiB']),
  time: unitsOf(1000, 1e-9, ['ns', 'µs', 'ms', 's']),
  frequency: unitsOf(1000, 1, ['a second', 'thousands a second', 'millions a second']),
};

/** @type {(quantity: Quantity, largest: number) => Unit} */
function unitFor(quantity, largest) {
  const units = UNITS[quantity] ?? [{name: '', size: 1}];
  return units.filter(unit => largest * 1.000001 >= unit.size).pop() ?? units[0];
}

/** @type {(value: number, decimals?: number) => string} */
const showNumber = (value, decimals = 0) =>
  value.toLocaleString('en-US', {maximumFractionDigits: decimals});

/**
 * A moment, to the nanosecond.
 * @type {(seconds: number) => string}
 */
const showMoment = seconds => showNumber(seconds, 9) + ' s';

/** @type {(nines: number) => string} */
const showPercentile = nines =>
  showNumber(100 - 10 ** (2 - nines), Math.min(Math.ceil(nines), 20)) + '%';

/**
 * A value with its unit, in all the digits that a trace has.
 * @type {(quantity: Quantity, value: number) => string}
 */
function showValue(quantity, value) {
  if (quantity === 'size') return showNumber(value) + ' bytes';
  if (quantity === 'frequency') return showNumber(value, 1) + ' a second';
  if (quantity === 'fraction') return String(Number(value.toPrecision(5)));
  const unit = unitFor(quantity, value);
  return value === 0 ? '0' : `${showNumber(value / unit.size, 3)} ${unit.name}`;
}

/**
 * Round numbers of `unit`, counted from `base`.
 * @type {(range: Span, count: number, unit: Unit, base?: number) => Tick[]}
 */
function roundTicks({from, to}, count, unit, base = 0) {
  const least = (to - from) / unit.size / Math.max(count, 1);
  const decade = 10 ** Math.floor(Math.log10(least));
  const step = decade * ([1, 2, 5].find(factor => factor * decade >= least) ?? 10);
  const decimals = Math.min(Math.max(0, -Math.floor(Math.log10(step) + 1e-9)), 20);
  const first = Math.ceil((from - base) / unit.size / step - 1e-9) || 0;
  return Array.from({length: Math.ceil(count) + 2}, (_, index) => (first + index) * step)
    .map(number => ({v: base + number * unit.size, label: showNumber(number, decimals)}))
    .filter(tick => tick.v <= to);
}

/** @type {(range: Span) => Tick[]} */
function decadeTicks({from, to}) {
  const ticks = [];
  const factors = to / from > 1000 ? [1] : [1, 2, 5];
  for (let power = Math.floor(Math.log10(from)); 10 ** power <= to; ++power) {
    for (const factor of factors) ticks.push(factor * 10 ** power);
  }
  return ticks.map(v => ({v, label: showValue('time', v)}));
}

/** @type {(across: Quantity, range: Span, pixels: number) => Tick[]} */
function ticksAcross(across, range, pixels) {
  if (across === 'nines') {
    const every = Math.ceil((range.to - range.from) / (pixels / 70));
    const nines = Array.from({length: Math.floor(range.to) + 1}, (_, index) => index);
    if (pixels / (range.to - range.from) > 130) nines.push(Math.log10(2));
    return nines.filter(v => every === 1 || v % every === 0)
      .map(v => ({v, label: showPercentile(v)}));
  }
  const unit = unitFor('time', range.to);
  const digits = Math.log10(range.to / (range.to - range.from));
  return roundTicks(range, pixels / (70 + 8 * digits), unit)
    .map(({v, label}) => ({v, label: v === 0 ? '0' : `${label} ${unit.name}`}));
}

/**
 * The ticks up a plot, and the unit for its caption.
 * @type {(plot: Plot, range: Span, stateNames: string[]) => {ticks: Tick[], unit: string}}
 */
function axisUp(plot, range, stateNames) {
  const count = 6;
  if (plot.logarithmic) return {ticks: decadeTicks(range), unit: 'logarithmic'};
  if (plot.quantity === 'bbr_state') {
    const ticks = stateNames.map((name, v) => ({v, label: name.replace('probe_bw_', '')}));
    return {ticks, unit: ''};
  }
  // Far into a stream, whole offsets are too long for labels, and differ only in their last digits.
  const span = range.to - range.from;
  if (plot.quantity === 'size' && span < range.to / 20 && span < 1e6) {
    const round = 10 ** Math.ceil(Math.log10(span));
    const base = Math.floor(range.from / round) * round;
    return {ticks: roundTicks(range, count, UNITS.size[0], base),
            unit: `bytes after ${showNumber(base)}`};
  }
  const unit = unitFor(plot.quantity, range.to);
  return {ticks: roundTicks(range, count, unit), unit: unit.name};
}
