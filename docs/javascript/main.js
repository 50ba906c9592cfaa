// Negotiates, and then follows signals until it is stopped.
import { once } from "node:events";
import { Customer } from "./customer.js";
import { Devices } from "./devices.js";
import { Connection, readInvite } from "./wire.js";

const WAIT_S = 300;
const USAGE = `Usage: node main.js INVITE COST FILE
A response of x kW costs COST·x² per hour, with COST above 0. FILE keeps the contracts.`;

async function serve(customer, connection) {
  let heardMs = performance.now();
  let reply = customer.prompt();
  while (performance.now() - heardMs < 1000 * WAIT_S) {
    if (reply) await connection.send(reply);
    const message = await connection.receive(customer.pingS);
    if (message) heardMs = performance.now();
    reply = message ? customer.receive(message) : customer.prompt();
  }
  throw new Error(`No answer in ${WAIT_S} s. Check that the LSE runs, and still knows the invite.`);
}

async function main([invite, cost, file]) {
  if (!file || !(cost > 0 && cost < Infinity)) throw new Error(USAGE);
  const customer = new Customer(Number(cost), file, new Devices());
  const connection = new Connection(readInvite(invite));
  const stops = ["SIGINT", "SIGTERM"].map((signal) => once(process, signal));
  try {
    await Promise.race([serve(customer, connection), ...stops]);
  } finally {
    const correction = customer.stop();
    if (correction) await connection.send(correction); // once, since it is leaving
    connection.close();
  }
}

main(process.argv.slice(2)).catch((error) => {
  console.error(error.message);
  process.exitCode = 1;
});
