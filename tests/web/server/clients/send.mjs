// Posts with Node's fetch. The arguments and the output are as for Send.java.
import { gzipSync } from "node:zlib";

const ways = {
  plain: (text) => ({ body: text }),
  chunked: (text) => ({ body: new Blob([text]).stream(), duplex: "half" }),
  gzip: (text) => ({ body: gzipSync(text), headers: { "Content-Encoding": "gzip" } }),
};

const waiting = process.argv.slice(2);
while (waiting.length) {
  const [how, url, token, text] = waiting.splice(0, 4);
  const { headers = {}, ...options } = ways[how](text);
  if (token) headers.Authorization = `Bearer ${token}`;
  const response = await fetch(url, { method: "POST", headers, ...options });
  console.log(response.status, await response.text());
}
