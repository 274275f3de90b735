import fs from 'node:fs';
import path from 'node:path';
import { generate } from 'selfsigned';
import { temporaryDirectory } from './server.js';

/** A fresh self-signed certificate for 127.0.0.1, which serves as its own authority. */
export async function createCertificate() {
  const pem = await generate([{ name: 'commonName', value: 'localhost' }], {
    keyType: 'ec',
    algorithm: 'sha256',
    extensions: [
      { name: 'basicConstraints', cA: true },
      {
        name: 'subjectAltName',
        altNames: [
          { type: 7, ip: '127.0.0.1' },
          { type: 2, value: 'localhost' },
        ],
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
