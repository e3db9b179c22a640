// Usage: node records.js RECORDS PORT
const fs = require("node:fs");
const http = require("node:http");
const readline = require("node:readline");

const records = new Map();
const server = http.createServer({ keepAliveTimeout: 0 }, (request, response) => {
  const record = records.get(request.url.slice(1));
  response.end(`${record.tags.join(", ")}\n${record.text}\r\n`);
});
readline
  .createInterface({ input: fs.createReadStream(process.argv[2]) })
  .on("line", (line) => {
    const [number, tags, text] = line.split("\t");
    records.set(number, { tags: tags.split(" "), text });
  })
  .on("close", () => server.listen(Number(process.argv[3]), "127.0.0.1"));
