import type { Socket } from 'node:net';

export interface Connection {
  socket: Socket;
  /** Shared by all from its address. The peers of a Unix socket count as one client. */
  readonly client: { connections: number };
  /** Responses that wait, for the routes or for the client to read them. */
  unfinished: number;
  /** The time since a request came or a response made progress, and its limit. */
  quietMs: number;
  maxQuietMs: number;
  /** Its last HTTP/1 response says `Connection: close`. */
  isEnding?: boolean;
  /** Closes an HTTP/2 session politely. It is unset once that has begun. */
  goAway?: () => void;
  /** Holds further requests back before they become objects, which cost memory even if refused. */
  throttle?: () => void;
  onFinished?: () => void;
}

const CONNECTION = Symbol('connection');
type Marked = Socket & { [CONNECTION]?: Connection; _parent?: Marked };

/** For a request or a session. HTTP/2 shows only a proxy of its socket, which passes our mark on. */
export const connectionOf = (holder: { socket: Marked }): Connection | undefined =>
  holder.socket[CONNECTION];

/** Node wraps the accepted socket in a TLS socket. In the executable the two are one. */
export function adoptTlsSocket(socket: Marked): void {
  const connection = (socket._parent ?? socket)[CONNECTION];
  if (connection) connection.socket = Object.assign(socket, { [CONNECTION]: connection });
}

/** The open connections. Past `limit`, a newcomer takes the place of one that nobody will miss. */
export class Connections extends Set<Connection> {
  readonly #clients = new Map<string | undefined, Connection['client']>();

  accept(socket: Marked, maxQuietMs: number): Connection {
    const address = socket.remoteAddress;
    const client = this.#clients.get(address) ?? { connections: 0 };
    const connection = { socket, client, unfinished: 0, quietMs: 0, maxQuietMs };
    socket[CONNECTION] = connection;
    this.#clients.set(address, client);
    client.connections++;
    this.add(connection);
    socket.once('close', () => {
      this.delete(connection);
      if (--client.connections === 0) this.#clients.delete(address);
    });
    return connection;
  }

  /** Lets time pass. Node's own `timeout` would renew a timer on every write, which is slow. */
  sweep(elapsedMs: number): void {
    for (const each of this) {
      each.quietMs += elapsedMs;
      if (each.quietMs > each.maxQuietMs) hangUp(each);
    }
  }

  /** The client that holds the most loses its quietest, so that it cannot push the others out. */
  closeOne(mayGo: (connection: Connection) => boolean): void {
    const goesBefore = (a: Connection, b: Connection): boolean =>
      (a.client.connections - b.client.connections || a.quietMs - b.quietMs) > 0;
    let chosen: Connection | undefined;
    for (const each of this) {
      if (mayGo(each) && !each.socket.destroyed && (!chosen || goesBefore(each, chosen)))
        chosen = each;
    }
    if (chosen) hangUp(chosen);
    // Its "close" comes later, and until then it would cost another its place.
    if (chosen?.socket.destroyed) this.delete(chosen);
  }
}

function hangUp({ socket, unfinished, goAway }: Connection): void {
  if (goAway && unfinished === 0) goAway();
  else socket.destroy();
}
