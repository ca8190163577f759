// The stretch of an axis that some charts show together, and the events that lie in it.

// With more events than this in view, the outlines are fine enough, and far quicker to draw.
const MOST_EVENTS_IN_VIEW = 500000;
const SHORTEST_SPAN = 1e-7;

class View {
  /**
   * @param {number} end
   * @param {Track[]} tracks Empty if its plots have no events.
   */
  constructor(end, tracks) {
    this.end = Math.max(end, SHORTEST_SPAN);
    this.tracks = tracks;
    this.from = 0;
    this.to = this.end;
    /**
     * For each track, those that have been unpacked.
     * @type {EventBlock[][]}
     */
    this.blocks = [];
    /** @type {'loading'|'outline'|'events'} */
    this.detail = 'loading';
    /** @type {(() => void)[]} */
    this.listeners = [];
    this.cache = new BlockCache();
    this.requests = 0;
  }

  get zoomed() { return this.from > 0 || this.to < this.end; }

  /**
   * Keeps the span's length, as far as that fits the axis.
   * @param {number} from
   * @param {number} to
   */
  show(from, to) {
    const span = Math.min(Math.max(to - from, SHORTEST_SPAN, from * 1e-11), this.end);
    this.from = Math.min(Math.max(from, 0), this.end - span);
    this.to = from + span >= this.end ? this.end : this.from + span;
    this.refresh();
  }

  showAll() { this.show(0, this.end); }

  /**
   * @param {number} factor Of the span's length.
   * @param {number} [fixed] It stays in its place.
   */
  zoom(factor, fixed = (this.from + this.to) / 2) {
    this.show(fixed - (fixed - this.from) * factor, fixed + (this.to - fixed) * factor);
  }

  /** @param {number} share Of the span's length. */
  pan(share) {
    const by = (this.to - this.from) * share;
    this.show(this.from + by, this.to + by);
  }

  /** Draws once the events are unpacked. Of several requests at a time, only the last is drawn. */
  async refresh() {
    const request = ++this.requests;
    this.detail = 'loading';
    document.body.setAttribute('aria-busy', 'true');
    await new Promise(resolve => setTimeout(resolve));
    if (request !== this.requests) return;
    const wanted = this.tracks.map(track => track.shown ? this.blocksInView(track) : []);
    const events = wanted.flat().reduce((sum, block) => sum + block.count, 0);
    const few = events <= MOST_EVENTS_IN_VIEW;
    const blocks = await this.cache.load(few ? wanted : [], this.tracks);
    if (request !== this.requests) return;
    this.blocks = blocks;
    this.detail = few ? 'events' : 'outline';
    for (const listener of this.listeners) listener();
    document.body.removeAttribute('aria-busy');
  }

  /**
   * With one more on each side, where the lines come from and go to.
   * @param {Track} track
   */
  blocksInView({blocks}) {
    return blocks.filter((_, index) => (blocks[index + 1]?.to ?? Infinity) >= this.from &&
                                       (blocks[index - 1]?.from ?? -Infinity) <= this.to);
  }

  /**
   * The stretches in view of which a track has only the outline.
   * @param {Track} track
   */
  gapsOf(track) {
    if (!track.shown || this.detail !== 'events') return [];
    return track.gaps.filter(gap => gap.to > this.from && gap.from < this.to);
  }

  describe() {
    if (!this.tracks.some(track => track.shown && track.blocks.length + track.gaps.length > 0)) {
      return '';
    }
    if (this.detail !== 'events') return 'An outline. Zoom in, or hide flows, to see each event.';
    if (this.tracks.some(track => this.gapsOf(track).length > 0)) {
      return 'Where a plot is hatched, this page has only an outline.';
    }
    let count = 0;
    for (const block of this.blocks.flat()) {
      for (const time of block.times) count += time >= this.from && time <= this.to ? 1 : 0;
    }
    return `Drawn from all ${showNumber(count)} events in view.`;
  }
}
