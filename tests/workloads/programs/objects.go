// Usage: objects COUNT
// Builds, indexes, replaces and sorts many small objects, which keeps the collector busy.
package main

import (
	"fmt"
	"hash/crc32"
	"log"
	"math/rand"
	"os"
	"sort"
	"strconv"
)

type order struct {
	name     string
	customer int
	prices   []int
}

func main() {
	count, err := strconv.Atoi(os.Args[len(os.Args)-1])
	if err != nil || count < 1 {
		log.Fatal("usage: objects COUNT")
	}
	random := rand.New(rand.NewSource(1))
	orders := make([]*order, count)
	checksum := crc32.NewIEEE()
	for round := 0; round < 3; round++ {
		totals := map[int]int{}
		for number := range orders {
			fresh := &order{fmt.Sprint("order ", round, "/", number), random.Intn(count/10 + 1), nil}
			for lines := random.Intn(8); lines >= 0; lines-- {
				fresh.prices = append(fresh.prices, random.Intn(1000))
				totals[fresh.customer] += fresh.prices[len(fresh.prices)-1]
			}
			orders[number] = fresh
		}
		sort.Slice(orders, func(one, other int) bool { return orders[one].name < orders[other].name })
		for _, each := range orders {
			fmt.Fprintln(checksum, each.name, each.prices, totals[each.customer])
		}
	}
	fmt.Println(checksum.Sum32())
}
