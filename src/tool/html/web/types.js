// The page's script is these files, joined in the order of meson.build. This one describes the data
// that plot_data.cpp writes. Times are in seconds, sizes in bytes and rates in bits a second.

/** @typedef {'rate'|'size'|'time'|'frequency'|'fraction'|'bbr_state'|'nines'} Quantity */
/** @typedef {'line'|'steps'|'dashes'|'dotted'|'dots'|'crosses'|'rings'|'ticks'|'bands'} Mark */
/** @typedef {{from: number, to: number}} Span */

/**
 * One series of one track. `times` and `values` are its outline: some of its real points.
 * @typedef {object} Layer
 * @property {number} track
 * @property {Mark} mark
 * @property {string} meaning
 * @property {string} field Its key in FIELDS, or empty if the outline is all that there is.
 * @property {boolean} mayOverflow
 * @property {number[]} times
 * @property {number[]} values
 */

/**
 * @typedef {object} Plot
 * @property {string} name The id of its section.
 * @property {Quantity} quantity
 * @property {Quantity} across
 * @property {number} end
 * @property {boolean} logarithmic
 * @property {Layer[]} layers
 */

/**
 * @typedef {object} PackedBlock
 * @property {number} from The time of its first event.
 * @property {number} to The time of its last.
 * @property {number} knownTo The time of the next event, if the page has that; or else `to`.
 * @property {number} count
 * @property {number} element Which of the page's `script.events` holds it.
 */

/**
 * @typedef {object} TrackData
 * @property {number} offset Of its flow's SYN.
 * @property {PackedBlock[]} blocks
 * @property {Span[]} gaps Where the page had no room for the events.
 */

/** @typedef {TrackData & {name: string, colour: string, shown: boolean}} Track */

/**
 * @typedef {object} PageData
 * @property {string[]} eventNames
 * @property {string[]} stateNames
 * @property {TrackData[]} tracks
 * @property {Plot[]} plots
 */

/**
 * A point to draw. It knows its event, unless it comes from an outline.
 * @typedef {{time: number, value: number, block?: EventBlock, index: number}} Point
 */

/**
 * The library's own script defines it.
 * @type {any}
 */
const Dygraph = /** @type {any} */ (window).Dygraph;

/** A step with this value is a gap in its line. */
const NO_VALUE = -1;
