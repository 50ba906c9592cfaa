// Invites, tables, and messages to and from the LSE.
import { readFileSync } from "node:fs";
import { decode, encode } from "@msgpack/msgpack";
import { Dealer } from "zeromq";

const VERSION = 1;

export function readInvite(path) {
  const lines = [...readFileSync(path, "utf8").matchAll(/^(\w+) = (.*)$/gm)];
  try {
    const invite = Object.fromEntries(lines.map(([, key, value]) => [key, JSON.parse(value)]));
    const keys = [invite.server_key, invite.public_key, invite.secret_key];
    if (invite.format === 1 && keys.every((key) => key.length === 40)) return invite;
  } catch {
    // The parser's own message could quote the secret key.
  }
  throw new Error(`${path} is not an invite of format 1. Ask the LSE's operator for one.`);
}

export function packTable(rows) {
  const values = rows.flat();
  const bytes = Buffer.alloc(8 * values.length);
  values.forEach((value, n) => bytes.writeDoubleLE(value, 8 * n));
  return [rows[0].length, bytes];
}

export function unpackTable([columns, data]) {
  const bytes = Buffer.from(data);
  return Array.from({ length: bytes.length / 8 / columns }, (_, row) =>
    Array.from({ length: columns }, (_, n) => bytes.readDoubleLE(8 * (row * columns + n))),
  );
}

/** Carries messages, each as [kind, fields]. ZeroMQ connects again by itself. */
export class Connection {
  #socket;

  constructor(invite) {
    this.#socket = new Dealer({
      curveServerKey: invite.server_key,
      curvePublicKey: invite.public_key,
      curveSecretKey: invite.secret_key,
      ipv6: invite.address.includes("["),
      immediate: true, // queue nothing for an LSE that is away
      heartbeatInterval: 10_000, // and notice a link that was cut
      sendTimeout: 1000,
      linger: 1000,
    });
    this.#socket.connect(invite.address);
  }

  /** A message that cannot go is lost, and the next ping makes that good. */
  async send([kind, fields]) {
    const frame = encode([VERSION, kind, fields], { useBigInt64: true });
    await this.#socket.send(frame).catch(unlessTimedOut);
  }

  /** Returns nothing after `seconds` of silence. */
  async receive(seconds) {
    this.#socket.receiveTimeout = Math.ceil(1000 * seconds);
    const frames = await this.#socket.receive().catch(unlessTimedOut);
    if (!frames) return undefined;
    const [version, kind, fields] = decode(frames[0]);
    if (version !== VERSION) throw new Error(`The LSE speaks version ${version}, not ${VERSION}.`);
    return [kind, fields];
  }

  close() {
    this.#socket.close();
  }
}

function unlessTimedOut(error) {
  if (error.code !== "EAGAIN" && error.code !== "EBUSY") throw error;
}
