import { once } from 'node:events';
import http from 'node:http';
import { text } from 'node:stream/consumers';

/** Unlike `fetch`, this lets a test choose the Host. */
export async function request(port, path, options = {}) {
  const [response] = await once(
    http.request({ host: '127.0.0.1', port, path, agent: false, ...options }).end(),
    'response',
  );
  return { status: response.statusCode, headers: response.headers, body: await text(response) };
}

/** Each sample of a scrape, by its name and labels. */
export async function scrape(port, options) {
  const lines = (await request(port, '/metrics', options)).body.split('\n');
  return Object.fromEntries(
    lines
      .filter((line) => /^\w/.test(line))
      .map((line) => line.split(/ (?=\S+$)/))
      .map(([name, value]) => [name, Number(value)]),
  );
}
