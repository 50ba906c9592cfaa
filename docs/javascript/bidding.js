// Problem (13) for a cost of a·x² per hour. The names are those of the protocol's page.
import { unpackTable } from "./wire.js";

/** Returns `terms`, and `proximal` if the offer asks for it, each with a row per id. */
export function bid(a, briefing, offer) {
  const bases = unpackTable(briefing.moments_kw).map((moments) => basis(briefing, moments));
  const pulls = unpackTable(offer.prices).map((prices, id) => bases[id].prices(prices));
  const terms = pulls.map((c, id) => bases[id].terms(c.map((price) => price / (2 * a))));
  if (!offer.anchor) return { terms };

  const [anchors, penalties] = [offer.anchor, offer.penalty].map(unpackTable);
  const proximal = pulls.map((c, id) => {
    const P = [0, 3, 6].map((start) => penalties[id].slice(start, start + 3));
    const anchor = bases[id].coordinates(anchors[id]);
    const matrix = P.map((row, n) => row.with(n, row[n] + 2 * a));
    const right = P.map((row, n) => c[n] + dot(row, anchor));
    return bases[id].terms(solve(matrix, right));
  });
  return { terms, proximal };
}

function basis({ mismatch_mean_kw: m, mismatch_spread_kw: s }, [mean, shared, own]) {
  return {
    coordinates: ([u, v, w]) => [m * u + mean * v + w, s * u + shared * v, own * v],
    terms(φ) {
      const v = over(φ[2], own);
      const u = over(φ[1] - shared * v, s);
      return [u, v, φ[0] - m * u - mean * v];
    },
    prices([π, λ, μ]) {
      const c1 = over(π - m * μ, s);
      return [μ, c1, over(λ - mean * μ - shared * c1, own)];
    },
  };
}

const over = (top, bottom) => (bottom === 0 ? 0 : top / bottom);
const dot = (x, y) => x[0] * y[0] + x[1] * y[1] + x[2] * y[2];
const determinant = ([x, y, z]) =>
  dot(x, [y[1] * z[2] - y[2] * z[1], y[2] * z[0] - y[0] * z[2], y[0] * z[1] - y[1] * z[0]]);

/** Cramer's rule. */
function solve(matrix, right) {
  const replaced = (column) => matrix.map((row, n) => row.with(column, right[n]));
  return right.map((_, column) => determinant(replaced(column)) / determinant(matrix));
}
