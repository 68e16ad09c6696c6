// Rates, from the differences between counters. The gateway keeps no history, so it begins when the page is opened.

export const depth = 180;

const discards = link => Object.values(link.discards).reduce((a, b) => a + b, 0);

// The counters that are followed for each thing.
export const RX = 0, TX = 1, RX_BITS = 2, TX_BITS = 3, ERRORS = 4, DISCARDS = 5;

function* countersOf(model) {
  for (const l of model.links) {
    yield [l.key, [l.monitor ? l.rx_frames : l.rx_pdus, l.tx_pdus, 8 * l.rx_octets, 8 * l.tx_octets, l.bad_frames + l.retransmissions, discards(l)]];
  }
  for (const as of model.ases) if (as.routing) yield [as.key, [as.routing.rx_msus, as.routing.tx_msus]];
  for (const g of model.gateways) yield [g.key, [g.rx_msus, g.tx_msus]];
  for (const [i, w] of (model.status.workers ?? []).entries()) yield [`worker ${i}`, [w.busy_us]];
  const transit = model.status.transit;
  yield ['transit', [transit.sum_us, (transit.counts ?? []).reduce((a, b) => a + b, 0)]];
}

export class History {
  #tracks = new Map(); // of each key: its last counters, and a ring of rates for each
  #taken = 0;
  #last = null;
  times = []; // of the samples, oldest first

  // interrupt keeps a silence from being drawn as its average.
  interrupt() {
    this.#last = null;
  }

  record(model, now) {
    const seconds = this.#last === null ? 0 : (now - this.#last) / 1000, tracks = new Map();
    this.#last = now;
    if (seconds > 0) {
      this.#taken++;
      if (this.times.push(now) > depth) this.times.shift();
    }
    for (const [key, counters] of countersOf(model)) {
      const track = this.#tracks.get(key) ?? {counters, rates: new Float32Array(depth * counters.length)};
      // A counter that has gone back was cleared.
      if (seconds > 0) counters.forEach((n, i) => { track.rates[i * depth + this.#slot(0)] = Math.max(0, n - track.counters[i]) / seconds; });
      track.counters = counters;
      tracks.set(key, track);
    }
    this.#tracks = tracks;
  }

  #slot(age) {
    return (this.#taken - age) % depth;
  }

  latest(key, counter) {
    return this.#tracks.get(key)?.rates[counter * depth + this.#slot(0)] ?? 0;
  }

  // sum has a value for each of times.
  sum(things, counter) {
    const ring = new Float64Array(depth), from = counter * depth;
    for (const {key} of things) {
      const {rates} = this.#tracks.get(key);
      for (let i = 0; i < depth; i++) ring[i] += rates[from + i];
    }
    return this.times.map((_, i) => ring[this.#slot(this.times.length - 1 - i)]);
  }
}
