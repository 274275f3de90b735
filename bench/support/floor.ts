// A plain Node TCP server that decodes nothing: what traffic costs before any work is done.
// A connection starts with "#<request bytes> <reply bytes>"; each such request gets such a reply.

import net from 'node:net';

function reportCpu(socket: net.Socket): void {
  const { system, user } = process.cpuUsage();
  const text = `used_cpu_sys:${system / 1e6} used_cpu_user:${user / 1e6}`;
  socket.write(`$${text.length}\r\n${text}\r\n`);
}

function serve(socket: net.Socket): void {
  let requestBytes = 0;
  let received = 0;
  let reply = Buffer.alloc(0);
  socket.on('error', () => socket.destroy());
  socket.on('data', (chunk: Buffer) => {
    if (requestBytes > 0) {
      for (received += chunk.length; received >= requestBytes; received -= requestBytes)
        socket.write(reply);
    } else if (chunk[0] === 0x23) {
      const sizes = chunk.toString('latin1', 1).split(' ').map(Number);
      requestBytes = sizes[0];
      reply = Buffer.alloc(sizes[1]);
      socket.write('+OK\r\n');
    } else {
      reportCpu(socket);
    }
  });
}

net.createServer({ noDelay: true }, serve).listen(Number(process.argv[2]), '127.0.0.1');
