-- Loads a table, then groups, joins and sorts it on all cores.
CREATE TABLE sales AS
SELECT n AS id, n * 2654435761 % 4294967296 % (@rows // 10) AS customer, n * 7919 % 1000 AS amount,
       'order ' || n AS note
FROM range(@rows) AS numbers(n);

SELECT count(*), sum(total) FROM (SELECT customer, sum(amount) AS total FROM sales GROUP BY customer);
SELECT count(*), sum(one.amount * other.amount) FROM sales AS one JOIN sales AS other ON one.customer = other.id;
SELECT id, note FROM sales ORDER BY amount, note LIMIT 3 OFFSET @rows // 2;
