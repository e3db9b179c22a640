-- Loads two tables, indexes them, then scans, looks up with a skew, and joins.
PRAGMA temp_store = MEMORY;
CREATE TABLE customers(id INTEGER PRIMARY KEY, region INTEGER, name TEXT);
CREATE TABLE orders(id INTEGER PRIMARY KEY, customer INTEGER, amount INTEGER, note TEXT);

INSERT INTO customers
SELECT value, value * 31 % 50, printf('customer %080d', value) FROM generate_series(1, @rows / 10);
INSERT INTO orders
SELECT value, 1 + value * 2654435761 % 4294967296 % (@rows / 10), value * 7919 % 1000,
       printf('order %0240d', value)
FROM generate_series(1, @rows);
CREATE INDEX orders_by_customer ON orders(customer, amount);

SELECT count(*), sum(amount), sum(length(note)) FROM orders;
SELECT count(*) FROM orders WHERE note LIKE '%77';

WITH draws(share) AS (
  SELECT value * 2654435761 % 4294967296 / 4294967296.0 FROM generate_series(1, @rows / 2))
SELECT sum(amount + unicode(substr(note, -1))) FROM draws
CROSS JOIN orders ON id = @rows - CAST(@rows * share * share * share * share AS INTEGER);

SELECT region, count(*), sum(amount) FROM customers JOIN orders ON customer = customers.id
GROUP BY region ORDER BY region;
SELECT amount / 100, max(note) FROM orders WHERE id % 7 = 0 GROUP BY 1 ORDER BY 1;
