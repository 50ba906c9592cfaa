// The customer's side of the protocol: a message in, and at most one out.
import { existsSync, readFileSync, renameSync, writeFileSync } from "node:fs";
import { bid } from "./bidding.js";
import { packTable, unpackTable } from "./wire.js";

const FIRST_PING_S = 1;

export class Customer {
  pingS = FIRST_PING_S;
  #startedNs = BigInt(Date.now()) * 1_000_000n; // a plain number this large would go as a float
  #run = "";
  #slot = 0;
  #cost;
  #file;
  #devices;
  #saved;
  #briefing;
  #lastBid;
  #lastDelivery;

  /** `file` keeps the contracts and the mark across restarts. */
  constructor(cost, file, devices) {
    [this.#cost, this.#file, this.#devices] = [cost, file, devices];
    this.#saved = existsSync(file) ? JSON.parse(readFileSync(file, "utf8")) : { format: 1 };
    if (this.#saved.format !== 1) throw new Error(`${file} is not this customer's. Name another.`);
  }

  /** What to say first, and after each `pingS` of silence. */
  prompt() {
    return this.#run ? ["ping", { run: this.#run }] : this.#hello();
  }

  receive([kind, message]) {
    if (message.mark && message.mark !== this.#saved.mark) this.#save({ mark: message.mark });
    switch (kind) {
      case "refusal":
        throw new Error(`The LSE refused this customer: ${message.detail}.`);
      case "rejoin":
        return this.#hello();
      case "standby":
        return this.#enter("", FIRST_PING_S);
      case "briefing":
        this.#briefing = message;
        return this.#enter(message.run, message.ping_s);
      case "duty":
        return this.#enter(message.run, message.ping_s);
    }
    if (message.run !== this.#run) return undefined;
    switch (kind) {
      case "offer":
        return this.#bid(message);
      case "contracts":
        return this.#accept(message);
      case "signal":
        return this.#deliver(message);
      case "receipt":
      case "pause":
        return this.#enter("", FIRST_PING_S);
    }
  }

  /** Releases the devices. If that cuts an order short, returns the correction that says so. */
  stop() {
    const { points, ranS } = this.#devices.release() ?? {};
    if (!points?.length) return undefined;
    const cut = { stopped: points.map(({ id }) => id), ran_s: points.map(() => ranS) };
    return ["correction", { run: this.#run, time: points[0].time, revision: 1, ...cut }];
  }

  #hello() {
    const { ids, terms, mark } = this.#saved;
    const held = { ids, terms: terms && packTable(terms), mark };
    return ["hello", { started_ns: this.#startedNs, features: ["standby", "live"], ...held }];
  }

  #enter(run, pingS) {
    if (run !== this.#run) [this.#lastBid, this.#slot] = [undefined, 0];
    [this.#run, this.pingS] = [run, pingS];
  }

  #bid(offer) {
    const { run, exchange } = offer;
    if (exchange < this.#lastBid?.exchange) return undefined;
    const { terms, proximal } = bid(this.#cost, this.#briefing, offer);
    this.#lastBid = { exchange, terms, prices: unpackTable(offer.prices) };
    const tables = { terms: packTable(terms), proximal: proximal && packTable(proximal) };
    return ["bids", { run, exchange, ...tables }];
  }

  #accept(contracts) {
    if (!this.#lastBid) return undefined; // the final offer will come again
    const [terms, prices] = [contracts.terms, contracts.prices].map(unpackTable);
    if (!alike(terms, this.#lastBid.terms) || !alike(prices, this.#lastBid.prices)) {
      throw new Error("The contracts are not the last bids. Run again with the cost that bid.");
    }
    this.#save({ ids: this.#briefing.ids, terms, prices });
    return ["acceptance", { run: this.#run }];
  }

  #deliver(signal) {
    const { run, slot, time, until, mismatch_kw, errors_kw } = signal;
    const seconds = until ? secondsLeft(signal) : undefined;
    if (slot < this.#slot || (until && !(seconds > 0))) return undefined;
    this.#slot = slot;
    const content = JSON.stringify([time, mismatch_kw, errors_kw]);
    if (content !== this.#lastDelivery?.content) {
      const { ids, terms } = this.#saved;
      const stays = (id) => !signal.left?.includes(id);
      const kw = terms.map(([u, v, w], n) =>
        stays(ids[n]) ? u * mismatch_kw + v * errors_kw[n] + w : 0,
      );
      const points = ids.map((id, n) => ({ id, time, set_point_kw: kw[n], until }));
      this.#devices.follow(points.filter(({ id }) => stays(id)), seconds);
      this.#lastDelivery = { content, report: { delivered_kw: kw, ran_s: seconds } };
    }
    return ["delivery", { run, slot, ...this.#lastDelivery.report }];
  }

  #save(changes) {
    this.#saved = { ...this.#saved, ...changes };
    writeFileSync(`${this.#file}.new`, JSON.stringify(this.#saved), { flush: true });
    renameSync(`${this.#file}.new`, this.#file);
  }
}

/** Until the slot ends by either side's clock, and never longer than the slot. */
function secondsLeft({ time, until, clock_s }) {
  const nowS = Math.max(Date.now() / 1000, clock_s ?? 0, Date.parse(time) / 1000);
  return Date.parse(until) / 1000 - nowS;
}

/** Whether two tables are equal but for rounding. */
function alike(table, own) {
  const close = (row, id) => {
    const slack = 1e-9 * Math.max(...row.map(Math.abs));
    return row.every((value, n) => Math.abs(value - table[id][n]) <= slack);
  };
  return table.length === own.length && own.every(close);
}
