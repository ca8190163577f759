// Unpacks the blocks of events that event_blocks.cpp writes.

/**
 * Undoes packing.cpp.
 * @type {(element: Element) => Response}
 */
function unpack(element) {
  const text = atob(element.textContent ?? '');
  const bytes = new Uint8Array(text.length);
  for (let index = 0; index < text.length; ++index) bytes[index] = text.charCodeAt(index);
  const inflate = new (/** @type {any} */ (window).DecompressionStream)('deflate');
  return new Response(/** @type {any} */ (new Response(bytes).body).pipeThrough(inflate));
}

// An event's kind is its place in `eventNames`, and these bits.
const EVENT_BITS = 0x0f, HAS_QUEUE = 0x10, HAS_BBR = 0x20, HAS_ALPHA = 0x40, RECOVERING = 0x80;
const SEND = 0, RETRANSMIT = 1, ACK = 2, DUPACK = 3, TIMEOUT = 6;

/** Reads columns of numbers, one after the other. */
class ColumnReader {
  /**
   * @param {Uint8Array} bytes
   * @param {number} count
   */
  constructor(bytes, count) {
    this.bytes = bytes;
    this.kinds = bytes.subarray(0, count);
    this.at = count;
  }

  /** @param {number} [bit] Only events of a kind with this bit are in the column. */
  differences(bit = 0) {
    const {bytes, kinds} = this;
    const column = new Float64Array(kinds.length);
    for (let index = 0; index < kinds.length; ++index) {
      if ((kinds[index] & bit) !== bit) continue;
      // The numbers can be wider than the 32 bits on which a script's shifts work.
      let byte = bytes[this.at++];
      const negative = byte & 1;
      let size = (byte & 0x7f) >> 1;
      for (let scale = 64; byte & 0x80; scale *= 128) {
        byte = bytes[this.at++];
        size += (byte & 0x7f) * scale;
      }
      column[index] = negative ? -size - 1 : size;
    }
    return column;
  }

  /**
   * A column of changes, added up.
   * @param {number} [divisor]
   * @param {number} [bit]
   */
  values(divisor = 1, bit = 0) {
    if (!this.kinds.some(kind => (kind & bit) === bit)) return new Float64Array();
    const column = this.differences(bit);
    for (let index = 0, sum = 0; index < column.length; ++index) {
      sum += column[index];
      column[index] = sum / divisor;
    }
    return column;
  }
}

/** Consecutive events of one flow, with an array for each key. */
class EventBlock {
  /**
   * @param {PackedBlock} packed
   * @param {Uint8Array} bytes
   * @param {number} offset
   */
  constructor(packed, bytes, offset) {
    const reader = new ColumnReader(bytes, packed.count);
    this.from = packed.from;
    this.to = packed.to;
    this.knownTo = packed.knownTo;
    this.kinds = reader.kinds;
    this.times = reader.values(1e9).map(sinceSyn => sinceSyn + offset);
    this.len = reader.differences();
    this.seq = reader.differences();
    this.flight = reader.differences();
    this.addPredictions();
    this.cwnd = reader.values();
    this.ssthresh = reader.values();
    this.srtt = reader.values(1e6);
    this.queue = reader.values(1e6, HAS_QUEUE);
    this.state = reader.values(1, HAS_BBR);
    this.bw = reader.values(1, HAS_BBR);
    this.pacing = reader.values(1, HAS_BBR);
    this.minRtt = reader.values(1e6, HAS_BBR);
    this.alpha = reader.values(1e9, HAS_ALPHA);
  }

  /** The reverse of EventPacker::put_segment(). */
  addPredictions() {
    const {kinds, len, seq, flight} = this;
    const lastLen = new Float64Array(EVENT_BITS + 1);
    let sentTo = 0, resentTo = 0, ackedTo = 0, inFlight = 0;
    for (let index = 0; index < kinds.length; ++index) {
      const event = kinds[index] & EVENT_BITS;
      const size = len[index] = lastLen[event] += len[index];
      if (event === SEND) {
        sentTo = (seq[index] += sentTo) + size;
        inFlight += size;
      } else if (event === RETRANSMIT) {
        resentTo = (seq[index] += resentTo) + size;
      } else {
        ackedTo = seq[index] += ackedTo + size;
        inFlight -= size;
      }
      inFlight = flight[index] += inFlight;
    }
  }
}

/**
 * The array of a layer's values, and the kinds of event that it shows.
 * @typedef {object} Field
 * @property {(block: EventBlock) => Float64Array} values
 * @property {(kind: number, value: number) => unknown} has
 */

/** @type {Record<string, Field>} */
const FIELDS = {
  cwnd: {values: block => block.cwnd, has: () => true},
  ssthresh: {values: block => block.ssthresh, has: () => true},
  rtt: {values: block => block.srtt, has: (_, value) => value > 0},
  queue: {values: block => block.queue, has: kind => kind & HAS_QUEUE},
  bbr_state: {values: block => block.state, has: kind => kind & HAS_BBR},
  bw: {values: block => block.bw, has: kind => kind & HAS_BBR},
  pacing: {values: block => block.pacing, has: kind => kind & HAS_BBR},
  min_rtt: {values: block => block.minRtt, has: (kind, value) => kind & HAS_BBR && value > 0},
  alpha: {values: block => block.alpha, has: kind => kind & HAS_ALPHA},
  sent: {values: block => block.seq, has: kind => (kind & EVENT_BITS) === SEND},
  retransmits: {values: block => block.seq, has: kind => (kind & EVENT_BITS) === RETRANSMIT},
  losses: {values: block => block.seq, has: kind => (kind & EVENT_BITS) === RETRANSMIT},
  timeouts: {values: block => block.seq, has: kind => (kind & EVENT_BITS) === TIMEOUT},
  acked: {
    values: block => block.seq,
    has: kind => (kind & EVENT_BITS) === ACK || (kind & EVENT_BITS) === DUPACK,
  },
};

/** Unpacks blocks as they are needed, and keeps those of the last request. */
class BlockCache {
  constructor() {
    /** @type {Map<PackedBlock, Promise<EventBlock>>} */
    this.held = new Map();
    /** @type {Promise<ArrayLike<Element>>} */
    this.elements = new Promise(resolve => {
      const find = () => resolve(document.querySelectorAll('script.events'));
      if (document.readyState !== 'loading') return find();
      document.addEventListener('DOMContentLoaded', find);
    });
  }

  /**
   * @param {PackedBlock[][]} wanted For each track.
   * @param {Track[]} tracks
   */
  load(wanted, tracks) {
    const earlier = this.held;
    this.held = new Map();
    return Promise.all(wanted.map((blocks, track) => Promise.all(blocks.map(packed => {
      const block = earlier.get(packed) ?? this.unpackBlock(packed, tracks[track].offset);
      this.held.set(packed, block);
      return block;
    }))));
  }

  /**
   * @param {PackedBlock} packed
   * @param {number} offset
   */
  async unpackBlock(packed, offset) {
    const bytes = await unpack((await this.elements)[packed.element]).arrayBuffer();
    return new EventBlock(packed, new Uint8Array(bytes), offset);
  }
}
