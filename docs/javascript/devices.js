// Stands in for real devices: it prints each set-point as JSON, and takes it as delivered.

export class Devices {
  #order;

  /** Holds the set-points for `seconds`. A replay's have no end, and need no release. */
  follow(points, seconds) {
    this.release();
    points.forEach(print);
    if (seconds === undefined) return;
    const timer = setTimeout(() => this.release(), 1000 * seconds);
    this.#order = { points, timer, beganMs: performance.now() };
  }

  /** Ends the order in force, if there is one, and returns its set-points and how long they ran. */
  release() {
    if (!this.#order) return undefined;
    const { points, timer, beganMs } = this.#order;
    this.#order = undefined;
    clearTimeout(timer);
    points.forEach(({ id, time }) => print({ id, time, set_point_kw: 0, released: true }));
    return { points, ranS: (performance.now() - beganMs) / 1000 };
  }
}

const print = (point) => console.log(JSON.stringify(point));
