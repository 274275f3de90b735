import fs from 'node:fs';
import { isIP } from 'node:net';
import path from 'node:path';
import { generate } from 'selfsigned';
import { temporaryDirectory } from './server.js';

/** A fresh self-signed certificate for these names, which serves as its own authority. */
export async function createCertificate(names = ['127.0.0.1', 'localhost']) {
  const pem = await generate([{ name: 'commonName', value: names.at(-1) }], {
    keyType: 'ec',
    algorithm: 'sha256',
    extensions: [
      { name: 'basicConstraints', cA: true },
      {
        name: 'subjectAltName',
        altNames: names.map((name) =>
          isIP(name) ? { type: 7, ip: name } : { type: 2, value: name },
        ),
      },
    ],
  });
  const directory = temporaryDirectory();
  const [certFile, keyFile] = [path.join(directory, 'cert.pem'), path.join(directory, 'key.pem')];
  fs.writeFileSync(certFile, pem.cert);
  fs.writeFileSync(keyFile, pem.private);
  const settings = {
    'tls-cert-file': certFile,
    'tls-key-file': keyFile,
    'tls-ca-cert-file': certFile,
  };
  return { cert: pem.cert, key: pem.private, certFile, keyFile, settings };
}
