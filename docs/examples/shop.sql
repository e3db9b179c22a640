-- A shop keeps two years of orders in RAM. Its dashboard reads the last month's again and again,
-- and now and then somebody looks up an old one.
CREATE TABLE orders(id INTEGER PRIMARY KEY, day INT, customer INT, cents INT, address TEXT, note TEXT);
INSERT INTO orders
SELECT value, value * 730 / 1500000, value * 7919 % 200003, value * 104729 % 50000,
       printf('%d Street %d, Flat %d, Town %d', value * 31 % 997, value * 7919 % 9973, value % 40,
              value * 613 % 811),
       printf('Parcel %s, %d items, leave at door %d', hex(sha3(value, 224)), 1 + value % 7, value % 9)
FROM generate_series(1, 1500000);

SELECT (SELECT sum(cents) FROM orders WHERE id > 1440000 + refresh.value AND note LIKE '%door 3'),
       (SELECT address FROM orders WHERE id = 1 + refresh.value * 2654435761 % 1500000)
FROM generate_series(1, 4000) AS refresh;
