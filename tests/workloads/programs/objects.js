// Keeps many objects alive while it replaces others, so that the collector moves and frees them.
const count = Number(process.argv[2]);
const make = (n) => ({ name: `account ${n}`, payments: [n, n * 3, n * 7], due: { day: n % 365 } });
const accounts = Array.from({ length: count }, (_, n) => make(n));
const hash = require('crypto').createHash('sha256');
for (let round = 1; round <= 3; round++) {
  for (let n = round; n < count; n += 4) accounts[n] = make(n * round);
  for (let n = 0; n < count; n += 1000) hash.update(JSON.stringify(accounts.slice(n, n + 1000)));
}
console.log(hash.digest('hex'));
